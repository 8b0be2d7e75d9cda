//! Token trees with a location for each token, from a file or from a macro.

use crate::diagnostic::{Diagnostic, Loc};
use crate::limits;
use proc_macro2::{Delimiter, Group, Span, TokenStream, TokenTree};

/// Where a token is. A bracket counts as one token on each side.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub loc: Loc,
    /// For an opening bracket, the index of its partner.
    pub partner: usize,
}

pub(crate) struct Tokens {
    pub(super) stream: TokenStream,
    pub(super) places: Vec<Place>,
}

impl Tokens {
    /// The same, with each token at `loc`: for text that the generator has written itself.
    pub fn placed_at(mut self, loc: Loc) -> Self {
        self.places.iter_mut().for_each(|place| place.loc = loc);
        self
    }

    /// All that the parser can tell of each token. The stream's own text is not promised to hold as much.
    pub fn spellings(&self) -> Vec<String> {
        fn spell(tree: TokenTree) -> Vec<String> {
            match tree {
                TokenTree::Group(group) => {
                    let inner = group.stream().into_iter().flat_map(spell);
                    [format!("<{:?}>", group.delimiter())].into_iter().chain(inner).chain(["<end>".into()]).collect()
                }
                TokenTree::Punct(mark) => vec![format!("{mark}{:?}", mark.spacing())],
                word_or_literal => vec![word_or_literal.to_string()],
            }
        }
        self.stream.clone().into_iter().flat_map(spell).collect()
    }
}

#[derive(Default)]
pub(super) struct TokenBuilder {
    trees: Vec<TokenTree>,
    open: Vec<(Delimiter, usize, Vec<TokenTree>)>,
    places: Vec<Place>,
}

pub(super) fn too_deep(loc: Loc) -> Diagnostic {
    Diagnostic::error(loc, format!("this is nested deeper than the limit of {} levels", limits::NESTING))
        .help("name the inner parts with `let`")
}

impl TokenBuilder {
    pub fn leaf(&mut self, token: impl Into<TokenTree>, loc: Loc) {
        self.trees.push(token.into());
        self.places.push(Place { loc, partner: 0 });
    }

    pub fn open(&mut self, delimiter: Delimiter, loc: Loc) -> Result<(), Diagnostic> {
        if self.open.len() >= limits::NESTING {
            return Err(too_deep(loc));
        }
        self.open.push((delimiter, self.places.len(), std::mem::take(&mut self.trees)));
        self.places.push(Place { loc, partner: 0 });
        Ok(())
    }

    pub fn close(&mut self, delimiter: Delimiter, loc: Loc) -> Result<(), Diagnostic> {
        match self.open.pop() {
            Some((opened, index, outer)) if opened == delimiter => {
                let inner = std::mem::replace(&mut self.trees, outer);
                self.places[index].partner = self.places.len();
                self.leaf(Group::new(delimiter, inner.into_iter().collect()), loc);
                Ok(())
            }
            Some((_, index, _)) => Err(self.unclosed(index)),
            None => {
                Err(Diagnostic::error(loc, "this bracket closes nothing").help("remove it, or add the opening one"))
            }
        }
    }

    fn unclosed(&self, index: usize) -> Diagnostic {
        Diagnostic::error(self.places[index].loc, "this bracket is not closed").help("add the matching bracket")
    }

    pub fn finish(self) -> Result<Tokens, Diagnostic> {
        match self.open.last() {
            Some(&(_, index, _)) => Err(self.unclosed(index)),
            None => Ok(Tokens { stream: self.trees.into_iter().collect(), places: self.places }),
        }
    }
}

/// Indexes a macro's input. A [`Loc`] then counts entries of `spans`.
pub(crate) fn from_macro(input: TokenStream, spans: &mut Vec<Span>) -> Result<Tokens, Diagnostic> {
    let mut builder = TokenBuilder::default();
    copy(input, &mut builder, spans)?;
    builder.finish()
}

fn copy(input: TokenStream, builder: &mut TokenBuilder, spans: &mut Vec<Span>) -> Result<(), Diagnostic> {
    fn place(spans: &mut Vec<Span>, span: Span) -> Loc {
        spans.push(span);
        Loc { start: spans.len() - 1, end: spans.len() }
    }
    for tree in input {
        let TokenTree::Group(group) = tree else {
            let loc = place(spans, tree.span());
            builder.leaf(tree, loc);
            continue;
        };
        // `macro_rules!` wraps what it passes on in invisible brackets.
        let delimiter = match group.delimiter() {
            Delimiter::None if is_statement_part(&group) => {
                copy(group.stream(), builder, spans)?;
                continue;
            }
            Delimiter::None => Delimiter::Parenthesis,
            visible => visible,
        };
        builder.open(delimiter, place(spans, group.span_open()))?;
        copy(group.stream(), builder, spans)?;
        builder.close(delimiter, place(spans, group.span_close()))?;
    }
    Ok(())
}

/// Whether invisible brackets hold a single token or a visibility, and so group nothing.
fn is_statement_part(group: &Group) -> bool {
    let trees: Vec<TokenTree> = group.stream().into_iter().take(2).collect();
    trees.len() < 2 || matches!(&trees[0], TokenTree::Ident(word) if word == "pub" || word == "doc")
}
