//! The stages in their order, and what they give.

use crate::choice::{self, Choice};
use crate::diagnostic::{Diagnostic, Findings};
use crate::files::Files;
use crate::graph::Graph;
use crate::interpret::Tapes;
use crate::syntax::Syntax;
use crate::variant::Variant;
use crate::{advice, design, emit, lower, model, program, range, startable, syntax};
use proc_macro2::{Ident, Span, TokenStream};
use std::path::PathBuf;

/// A sound model with its design.
#[derive(Clone, Debug)]
pub struct Compiled {
    pub(crate) model: model::Model,
    pub(crate) design: design::Design,
    pub(crate) program: program::Program,
    pub(crate) warnings: Vec<Diagnostic>,
    pub(crate) chosen: Choice,
    is_startable: bool,
    files: Vec<PathBuf>,
    file_names: Vec<String>,
}

/// Which findings get a remedy. Each takes a further build to try.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Remedies {
    ForErrors,
    ForAll,
}

/// Runs the stages, and stops after the first that finds an error. It chooses what the model leaves out.
pub(crate) fn compile_tokens(
    tokens: Option<syntax::Tokens>,
    (variant, remedies): (&Variant, Remedies),
    files: &mut Files,
    mut findings: Findings,
) -> Result<Compiled, Vec<Diagnostic>> {
    let written = tokens.map(|tokens| syntax::parse(tokens, &mut findings)).filter(|_| !findings.has_errors());
    let Some((choices, written)) = written.and_then(|own| Some((choice::all(&own, files, &mut findings)?, own))) else {
        return Err(findings.into_sorted());
    };
    let mut first: Option<(&Choice, Syntax, Vec<Diagnostic>)> = None;
    for choice in &choices {
        let (mut syntax, mut findings) = (Syntax { is_trial: first.is_some(), ..written.clone() }, findings.clone());
        choice.complete(&mut syntax, &mut findings);
        let lowered = lower::unroll(&mut syntax, files, &mut findings).and_then(|()| {
            variant.rewrite(&mut syntax);
            lower::lower(&syntax, files, &mut findings)
        });
        let is_wrong = lowered.is_none();
        match (lowered.and_then(|lowered| designed(lowered, files, &mut findings)), findings.into_sorted()) {
            (Some(compiled), mut warnings) => {
                warnings.extend(first.and_then(|(_, _, errors)| Some(choice.excuse(errors.first()?))));
                let warnings = if remedies == Remedies::ForAll { remedied(warnings, &syntax, files) } else { warnings };
                return Ok(Compiled { warnings, chosen: choice.clone(), ..compiled });
            }
            (None, errors) if first.is_none() => first = Some((choice, syntax, errors)),
            (None, _) => continue,
        }
        // No other choice mends what the user has written.
        if is_wrong {
            break;
        }
    }
    Err(first.map_or(Vec::new(), |(choice, syntax, errors)| choice.explain(remedied(errors, &syntax, files))))
}

/// The stages after the lowering.
fn designed((mut graph, problem): (Graph, model::Problem), files: &Files, findings: &mut Findings) -> Option<Compiled> {
    let designed = design::design(graph.clone(), &problem);
    let (mut model, mut design) =
        designed.map_err(|all| all.into_iter().for_each(|error| findings.push(error))).ok()?;
    let mut program = findings.keep(program::Program::new(&mut model, &design))?;
    match range::exceeded(&model, &design, &program) {
        Some(_) if !graph.divides_last => {
            graph.divides_last = true;
            return self::designed((graph, problem), files, findings);
        }
        warning => design.notes.extend(warning),
    }
    let starts = startable::other_starts(&model, &design, &program);
    let is_startable = starts.is_ok();
    match starts {
        Ok(starts) if starts.is_empty() => {}
        Ok(starts) => {
            design = design.starting_at(starts);
            program = findings.keep(program::Program::new(&mut model, &design))?;
        }
        Err(warning) => design.notes.push(warning),
    }
    design.notes.drain(..).for_each(|note| findings.push(note));
    let (file_names, files) = (files.digests.iter().map(|(name, _)| name.clone()).collect(), files.read.clone());
    Some(Compiled {
        model,
        design,
        program,
        warnings: Vec::new(),
        chosen: Choice::default(),
        is_startable,
        files,
        file_names,
    })
}

/// `findings` about `syntax`, each with the first of its offers that leads to a filter which can start.
fn remedied(findings: Vec<Diagnostic>, syntax: &Syntax, files: &mut Files) -> Vec<Diagnostic> {
    let each = findings.into_iter().map(|finding| {
        let loc = finding.loc;
        advice::tried(finding, syntax, |changed| {
            let mut findings = Findings::default();
            let built = lower::lower(changed, files, &mut findings).and_then(|own| designed(own, files, &mut findings));
            let remains = findings.into_sorted().iter().any(|own| own.loc == loc && !own.offers.is_empty());
            built.is_some_and(|built| built.is_startable) && !remains
        })
    });
    each.collect()
}

impl Compiled {
    /// The warnings and advice, in the order of the text.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    /// The files that the model names, such as a URDF. A build script should watch them.
    pub fn files(&self) -> &[PathBuf] {
        &self.files
    }

    /// Those files as the model's text names them.
    pub fn file_names(&self) -> &[String] {
        &self.file_names
    }

    /// Sixteen hexadecimal digits that identify the generated filter. Comments and scenarios do not change them.
    pub fn hash(&self) -> String {
        emit::hash(&self.model, &self.program)
    }

    /// Whether the model declares an `uncertain` constant, a `disturbance`, `sensors` or a `delay`.
    pub fn is_imperfect(&self) -> bool {
        self.model.imperfections.any()
    }

    /// The same filter, declared `pub` whatever the model says.
    #[must_use]
    pub fn public(&self) -> Self {
        let mut public = self.clone();
        public.model.header.visibility = "pub".into();
        public
    }

    /// The filter's functions as tapes, which need no compiler.
    #[doc(hidden)]
    pub fn tapes(&self) -> Tapes {
        Tapes::new(&self.model, &self.program)
    }

    /// The filter as Rust items. They need the crate `dsm-runtime` and nothing else.
    pub fn tokens(&self) -> TokenStream {
        let name = Ident::new(&self.model.header.name.text, Span::call_site());
        emit::filter(&self.model, &self.design, &self.program, &name)
    }

    /// [`tokens`](Self::tokens) as a formatted source file.
    #[cfg(feature = "pretty")]
    pub fn rust(&self) -> String {
        let tokens = self.tokens();
        let code = syn::parse2(tokens.clone()).map_or_else(|_| tokens.to_string(), |file| prettyplease::unparse(&file));
        let mut text = format!(
            "// @generated by dsm from the model `{}`. Edit the model, not this file.\n",
            self.model.header.name.text
        );
        let mut before = "";
        for line in code.lines() {
            let starts_item = ["///", "#[", "impl"].iter().any(|start| line.trim_start().starts_with(start));
            let follows_item =
                before.is_empty() || before.ends_with(['}', ';']) && !before.trim_start().starts_with("///");
            text.extend([if starts_item && follows_item { "\n" } else { "" }, line, "\n"]);
            before = line;
        }
        text
    }

    /// The closed loop and its margins as Python functions, for the benchmark's peer.
    #[doc(hidden)]
    pub fn python(&self) -> String {
        emit::python(&self.model, &self.design)
    }
}
