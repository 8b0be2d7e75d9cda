//! A model's text: reading it, decoding it, and pointing into it.

use crate::compiled::{Compiled, Remedies, compile_tokens};
use crate::diagnostic::{Diagnostic, Findings, Loc, Severity};
use crate::files::{Files, decode};
use crate::{limits, syntax, variant::Variant};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::{fmt, fs};

/// The text of a model, and the name that messages call it by.
#[derive(Clone, Debug)]
pub struct Source {
    name: String,
    text: String,
    /// Files that the model names are sought beside it.
    path: PathBuf,
}

/// A model that could not be read or compiled. It prints as its diagnostics.
#[derive(Clone)]
pub struct Rejection {
    /// The model. Its text is empty if it could not be read.
    pub source: Source,
    /// The errors, in the order of the text.
    pub diagnostics: Vec<Diagnostic>,
}

impl Source {
    /// A model from text. Files that it names are sought beside `name`.
    pub fn new(name: impl Into<String>, text: &str) -> Self {
        let name = name.into();
        Self { path: PathBuf::from(&name), name, text: text.replace("\r\n", "\n").replace('\r', "\n") }
    }

    /// A model from bytes in UTF-8 or UTF-16. A byte that is not UTF-8 is read as Windows-1252.
    pub fn from_bytes(name: impl Into<String>, bytes: &[u8]) -> Self {
        Self::new(name, &decode(bytes))
    }

    /// Reads a model file.
    ///
    /// # Errors
    /// If the file cannot be read or is too large.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, Rejection> {
        let (path, mut bytes) = (path.as_ref(), Vec::new());
        let name = path.display().to_string();
        let read =
            fs::File::open(path).and_then(|file| file.take(limits::FILE_BYTES as u64 + 1).read_to_end(&mut bytes));
        let error = match read {
            Ok(size) if size <= limits::FILE_BYTES => {
                return Ok(Self { path: path.into(), ..Self::from_bytes(name, &bytes) });
            }
            Ok(_) => too_large(),
            Err(cause) => Diagnostic::error(Loc::default(), format!("cannot read `{name}`: {cause}")),
        };
        Err(Rejection { source: Self::new(name, ""), diagnostics: vec![error] })
    }

    /// The same text under another name.
    #[must_use]
    pub fn named(self, name: impl Into<String>) -> Self {
        Self { name: name.into(), ..self }
    }

    /// The name in messages.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The decoded text.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// Checks the model, designs its filter and generates the code.
    ///
    /// # Errors
    /// With every error of the first stage that has one.
    pub fn compile(&self) -> Result<Compiled, Rejection> {
        self.compile_as(&Variant::AsWritten)
    }

    /// [`compile`](Self::compile) for a variant of the method.
    ///
    /// # Errors
    /// As for `compile`.
    pub fn compile_as(&self, variant: &Variant) -> Result<Compiled, Rejection> {
        self.compile_beside((variant, Remedies::ForErrors))
    }

    /// [`compile`](Self::compile), which also tries remedies for the warnings. Each try takes a further build.
    ///
    /// # Errors
    /// As for `compile`.
    pub fn check(&self) -> Result<Compiled, Rejection> {
        self.compile_beside((&Variant::AsWritten, Remedies::ForAll))
    }

    fn compile_beside(&self, how: (&Variant, Remedies)) -> Result<Compiled, Rejection> {
        self.compile_reading(how, &mut Files::beside(&self.path))
            .map_err(|diagnostics| Rejection { source: self.clone(), diagnostics })
    }

    pub(crate) fn compile_reading(
        &self,
        how: (&Variant, Remedies),
        files: &mut Files,
    ) -> Result<Compiled, Vec<Diagnostic>> {
        let mut findings = Findings::default();
        if self.text.len() > limits::FILE_BYTES {
            findings.push(too_large());
        }
        let tokens = if findings.has_errors() { None } else { syntax::lex(&self.text, &mut findings) };
        compile_tokens(tokens, how, files, findings)
    }

    /// The line and column of `loc`, counted from 1.
    pub fn position(&self, loc: Loc) -> (usize, usize) {
        let before = self.text.get(..loc.start).unwrap_or(&self.text);
        let line = before.rsplit('\n').next().unwrap_or_default();
        (before.matches('\n').count() + 1, line.chars().count() + 1)
    }

    /// `file:line:column: message`, and the remedy.
    pub fn describe(&self, diagnostic: &Diagnostic) -> String {
        let (line, column) = self.position(diagnostic.loc);
        format!("{}:{line}:{column}: {diagnostic}", self.name)
    }

    /// The diagnostics as annotated snippets, in colour if `styled`.
    #[cfg(feature = "pretty")]
    pub fn render(&self, diagnostics: &[Diagnostic], styled: bool) -> String {
        use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};
        let renderer = if styled { Renderer::styled() } else { Renderer::plain() };
        let one = |diagnostic: &Diagnostic| {
            let level = if diagnostic.severity == Severity::Error { Level::ERROR } else { Level::WARNING };
            let mut group = Group::with_title(level.primary_title(&diagnostic.message));
            let range = diagnostic.loc.start..diagnostic.loc.end;
            if !self.text.is_empty() && self.text.get(range.clone()).is_some() {
                group = group.element(
                    Snippet::source(&self.text).path(&self.name).annotation(AnnotationKind::Primary.span(range)),
                );
            }
            if let Some(help) = &diagnostic.help {
                group = group.element(Level::HELP.message(help));
            }
            renderer.render(&[group]) + "\n"
        };
        diagnostics.iter().map(one).collect::<Vec<_>>().join("\n")
    }
}

fn too_large() -> Diagnostic {
    Diagnostic::error(Loc::default(), format!("the model is larger than the limit of {} bytes", limits::FILE_BYTES))
        .help("name repeated expressions with `let`")
}

impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut errors = self.diagnostics.iter().filter(|diagnostic| diagnostic.severity == Severity::Error);
        errors.try_for_each(|error| writeln!(f, "{}", self.source.describe(error)))
    }
}

/// As `Display`, since that is what `unwrap` and a build script's `main` print.
impl fmt::Debug for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Rejection {}
