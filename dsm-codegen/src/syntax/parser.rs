//! syn's token cursor, with each token's location.

use super::tokens::Place;
use super::tree::Name;
use crate::diagnostic::{Diagnostic, Loc};
use crate::limits;
use proc_macro2::{Delimiter, TokenTree};
use syn::buffer::Cursor;
use syn::ext::IdentExt;

pub(super) type Parsed<T> = Result<T, Diagnostic>;

#[derive(Clone, Copy)]
pub(super) struct Parser<'a> {
    pub cursor: Cursor<'a>,
    places: &'a [Place],
    index: usize,
    /// How many expressions enclose this point.
    pub depth: usize,
}

impl<'a> Parser<'a> {
    pub fn new(cursor: Cursor<'a>, places: &'a [Place]) -> Self {
        Self { cursor, places, index: 0, depth: 0 }
    }

    pub fn is_done(&self) -> bool {
        self.cursor.eof()
    }

    /// The next token, or the last one at the end of the text.
    pub fn here(&self) -> Loc {
        self.places.get(self.index).or(self.places.last()).map(|place| place.loc).unwrap_or_default()
    }

    /// The token before.
    pub fn last(&self) -> Loc {
        self.places.get(self.index.saturating_sub(1)).map(|place| place.loc).unwrap_or_default()
    }

    /// Moves past one token, or one bracketed group.
    pub fn skip(&mut self) {
        let next = match self.cursor.any_group() {
            Some((.., next)) => {
                self.index = self.places.get(self.index).map_or(self.index, |place| place.partner);
                next
            }
            None => match self.cursor.token_tree() {
                Some((_, next)) => next,
                None => return,
            },
        };
        self.cursor = next;
        self.index += 1;
    }

    pub fn sees(&self, symbols: &str) -> bool {
        self.clone().eat(symbols)
    }

    /// Moves past these punctuation marks, if they come next.
    pub fn eat(&mut self, symbols: &str) -> bool {
        let mut ahead = *self;
        for symbol in symbols.chars() {
            if ahead.cursor.punct().is_none_or(|(punct, _)| punct.as_char() != symbol) {
                return false;
            }
            ahead.skip();
        }
        *self = ahead;
        true
    }

    pub fn word(&self) -> Option<String> {
        self.cursor.ident().map(|(ident, _)| ident.unraw().to_string())
    }

    pub fn eat_word(&mut self, word: &str) -> bool {
        let found = self.word().is_some_and(|next| next == word);
        if found {
            self.skip();
        }
        found
    }

    pub fn name(&mut self, what: &str) -> Parsed<Name> {
        let (text, loc) = (self.word().ok_or_else(|| self.expected(what))?, self.here());
        if text.chars().count() > limits::NAME_LENGTH {
            return Err(Diagnostic::error(
                loc,
                format!("this name is longer than the limit of {} characters", limits::NAME_LENGTH),
            ));
        }
        self.skip();
        Ok(Name { text, loc })
    }

    /// A parser for the inside of these brackets, if they come next.
    pub fn enter(&mut self, delimiter: Delimiter) -> Option<Self> {
        let (cursor, ..) = self.cursor.group(delimiter)?;
        let inner = Self { cursor, index: self.index + 1, ..*self };
        self.skip();
        Some(inner)
    }

    pub fn braces(&mut self) -> Parsed<Self> {
        self.enter(Delimiter::Brace).ok_or_else(|| self.expected("`{`"))
    }

    pub fn expect(&mut self, symbols: &str) -> Parsed<()> {
        if self.eat(symbols) { Ok(()) } else { Err(self.expected(&format!("`{symbols}`"))) }
    }

    pub fn expect_end(&self, what: &str) -> Parsed<()> {
        if self.is_done() { Ok(()) } else { Err(self.expected(what)) }
    }

    pub fn expected(&self, what: &str) -> Diagnostic {
        let found = match self.cursor.token_tree() {
            None => "nothing more".into(),
            Some((TokenTree::Group(group), _)) => match group.delimiter() {
                Delimiter::Brace => "`{`".into(),
                Delimiter::Bracket => "`[`".into(),
                _ => "`(`".into(),
            },
            Some((TokenTree::Punct(punct), _)) if "'|%".contains(punct.as_char()) => {
                return super::lexer::deviation(punct.as_char(), self.here());
            }
            Some((TokenTree::Literal(literal), _)) if !literal.to_string().contains('"') => "a number".into(),
            Some((token, _)) => format!("`{token}`"),
        };
        Diagnostic::error(self.here(), format!("expected {what}, found {found}"))
    }

    /// The lines of the doc comments that come next.
    pub fn docs(&mut self) -> Parsed<Vec<String>> {
        let mut lines = Vec::new();
        while self.eat("#") {
            let (start, inner) = (self.last(), self.eat("!"));
            let text = self.enter(Delimiter::Bracket).and_then(|mut attribute| {
                (attribute.eat_word("doc") && attribute.eat("=")).then_some(())?;
                syn::parse2::<syn::LitStr>(attribute.cursor.token_stream()).ok()
            });
            let text = text.ok_or_else(|| {
                Diagnostic::error(start, "a model takes no attributes").help("comments start with `//`")
            })?;
            if !inner {
                lines.extend(text.value().split('\n').map(plain_text));
            }
        }
        Ok(lines)
    }
}

/// Drops control and direction marks, which could change how generated source reads.
fn plain_text(line: &str) -> String {
    let hidden = |c: char| {
        c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
    };
    line.chars().map(|c| if hidden(c) || c.is_whitespace() { ' ' } else { c }).collect::<String>().trim_end().into()
}
