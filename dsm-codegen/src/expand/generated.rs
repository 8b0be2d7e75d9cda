//! What the generator made of a model, as plain data that the cache can hold. It has no spans.

use crate::compiled::Compiled;
use crate::diagnostic::{Diagnostic, Loc, Severity};
use crate::files::Files;

#[derive(Default)]
pub(super) struct Generated {
    /// The filter's Rust, or nothing for a model with errors.
    pub code: String,
    pub name: String,
    pub name_loc: Loc,
    /// The errors or the warnings. Each message includes its help.
    pub diagnostics: Vec<Diagnostic>,
    /// As in [`Files::digests`].
    digests: Vec<(String, u64)>,
}

impl Generated {
    pub fn new(result: Result<Compiled, Vec<Diagnostic>>, files: &Files) -> Self {
        let (filter, all) = match result {
            Ok(compiled) => {
                let name = &compiled.model.header.name;
                let code = compiled.tokens().to_string();
                (Self { code, name: name.text.clone(), name_loc: name.loc, ..Self::default() }, compiled.warnings)
            }
            Err(errors) => (Self::default(), errors),
        };
        let shown = all.into_iter().filter(|each| each.severity != Severity::Advice);
        let diagnostics = shown.map(|each| Diagnostic { message: each.to_string(), help: None, ..each }).collect();
        Self { diagnostics, digests: files.digests.clone(), ..filter }
    }

    /// Whether each file that the model names reads as it did. It reads them through `files`.
    pub fn is_current(&self, files: &mut Files) -> bool {
        self.digests.iter().for_each(|(name, _)| drop(files.read(name)));
        files.digests == self.digests
    }

    pub fn to_fields(&self) -> Vec<String> {
        let place = |loc: Loc| format!("{} {}", loc.start, loc.end);
        let mut rows = vec![[self.code.clone(), self.name.clone(), place(self.name_loc)]];
        rows.extend(self.digests.iter().map(|(name, digest)| ["file".into(), name.clone(), digest.to_string()]));
        rows.extend(self.diagnostics.iter().map(|each| {
            let kind = if each.severity == Severity::Error { "error" } else { "warning" };
            [kind.into(), each.message.clone(), place(each.loc)]
        }));
        rows.into_flattened()
    }

    pub fn from_fields(fields: &[String]) -> Option<Self> {
        let place = |text: &str| {
            let (start, end) = text.split_once(' ')?;
            Some(Loc { start: start.parse().ok()?, end: end.parse().ok()? })
        };
        let ([[code, name, name_loc], rows @ ..], []) = fields.as_chunks() else { return None };
        let mut all = Self { code: code.clone(), name: name.clone(), name_loc: place(name_loc)?, ..Self::default() };
        for [kind, text, detail] in rows {
            match kind.as_str() {
                "file" => all.digests.push((text.clone(), detail.parse().ok()?)),
                "error" => all.diagnostics.push(Diagnostic::error(place(detail)?, text)),
                "warning" => all.diagnostics.push(Diagnostic::warning(place(detail)?, text)),
                _ => return None,
            }
        }
        Some(all)
    }
}
