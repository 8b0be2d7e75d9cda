//! A file's text to tokens. Rust's own lexer would refuse pasted mathematics, and inside a macro
//! it gives no position in a file.

use super::tokens::{TokenBuilder, Tokens};
use crate::diagnostic::{Diagnostic, Findings, Loc};
use proc_macro2::{Delimiter, Ident, Literal, Punct, Spacing, Span};

const QUOTES: [char; 4] = ['"', '“', '”', '„'];

pub(crate) fn lex(text: &str, findings: &mut Findings) -> Option<Tokens> {
    let mut lexer = Lexer { text, at: 0, tokens: TokenBuilder::default() };
    while let Some(first) = lexer.rest().chars().next() {
        // After a wrong bracket, every later one would look wrong too.
        let result = lexer.token(first, findings);
        findings.keep(result)?;
    }
    if findings.has_errors() { None } else { findings.keep(lexer.tokens.finish()) }
}

struct Lexer<'a> {
    text: &'a str,
    at: usize,
    tokens: TokenBuilder,
}

impl<'a> Lexer<'a> {
    fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    fn take(&mut self, bytes: usize) -> (&'a str, Loc) {
        let (text, start) = (&self.rest()[..bytes], self.at);
        self.at += bytes;
        (text, Loc { start, end: self.at })
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> (&'a str, Loc) {
        self.take(self.rest().find(|c| !wanted(c)).unwrap_or(self.rest().len()))
    }

    fn token(&mut self, first: char, findings: &mut Findings) -> Result<(), Diagnostic> {
        let rest = self.rest();
        if rest.starts_with("//") {
            let (line, loc) = self.take_while(|c| c != '\n');
            return line
                .strip_prefix("///")
                .filter(|doc| !doc.starts_with('/'))
                .map_or(Ok(()), |doc| self.doc(doc, loc));
        } else if rest.starts_with("/*") {
            return self.block_comment();
        } else if rest.starts_with("..") {
            for _ in 0..2 {
                let (_, loc) = self.take(1);
                self.tokens.leaf(Punct::new('.', Spacing::Alone), loc);
            }
            return Ok(());
        } else if QUOTES.contains(&first) {
            findings.keep(self.text(first));
            return Ok(());
        } else if rest.strip_prefix('.').unwrap_or(rest).starts_with(|c: char| c.is_ascii_digit()) {
            findings.keep(self.number());
            return Ok(());
        } else if first == '_' || unicode_ident::is_xid_start(first) {
            let (word, loc) =
                self.take_while(|c| unicode_ident::is_xid_continue(c) && symbol(c).is_none() && !is_blank(c));
            self.tokens.leaf(Ident::new(word, Span::call_site()), loc);
            return Ok(());
        }
        let (_, loc) = self.take(first.len_utf8());
        match first {
            '(' | '[' | '{' => self.tokens.open(delimiter(first), loc)?,
            ')' | ']' | '}' => self.tokens.close(delimiter(first), loc)?,
            '²' | '³' => {
                self.tokens.leaf(Punct::new('^', Spacing::Alone), loc);
                self.tokens.leaf(Literal::u8_unsuffixed(if first == '²' { 2 } else { 3 }), loc);
            }
            _ if is_blank(first) => {}
            _ if "+-*/^<>=,;:.".contains(first) => self.tokens.leaf(Punct::new(first, Spacing::Alone), loc),
            _ => match symbol(first) {
                Some(ascii) => ascii.chars().for_each(|c| self.tokens.leaf(Punct::new(c, Spacing::Alone), loc)),
                None => {
                    if matches!(first, '%' | '#') {
                        self.take_while(|c| c != '\n');
                    }
                    findings.push(deviation(first, loc));
                }
            },
        }
        Ok(())
    }

    /// `#[doc = "text"]`, which is what rustc gives a macro.
    fn doc(&mut self, text: &str, loc: Loc) -> Result<(), Diagnostic> {
        self.tokens.leaf(Punct::new('#', Spacing::Alone), loc);
        self.tokens.open(Delimiter::Bracket, loc)?;
        self.tokens.leaf(Ident::new("doc", Span::call_site()), loc);
        self.tokens.leaf(Punct::new('=', Spacing::Alone), loc);
        self.tokens.leaf(Literal::string(text), loc);
        self.tokens.close(Delimiter::Bracket, loc)
    }

    /// There are no escapes, so a Windows path stands as it is.
    fn text(&mut self, quote: char) -> Result<(), Diagnostic> {
        let (_, start) = self.take(quote.len_utf8());
        let (text, _) = self.take_while(|c| c != '\n' && !QUOTES.contains(&c));
        let Some(quote) = self.rest().chars().next().filter(|c| QUOTES.contains(c)) else {
            return Err(Diagnostic::error(start, "this text is not closed").help("end it with `\"` on the same line"));
        };
        let (_, end) = self.take(quote.len_utf8());
        self.tokens.leaf(Literal::string(text), start.to(end));
        Ok(())
    }

    /// These nest, as in Rust.
    fn block_comment(&mut self) -> Result<(), Diagnostic> {
        let (_, loc) = self.take(2);
        let mut depth = 1_usize;
        while depth > 0 {
            let Some(next) = self.rest().chars().next() else {
                return Err(Diagnostic::error(loc, "this comment is not closed").help("end it with `*/`"));
            };
            let (opens, closes) = (self.rest().starts_with("/*"), self.rest().starts_with("*/"));
            depth = depth + usize::from(opens) - usize::from(closes);
            self.take(if opens || closes { 2 } else { next.len_utf8() });
        }
        Ok(())
    }

    fn number(&mut self) -> Result<(), Diagnostic> {
        let digit = |c: char| c.is_ascii_digit() || c == '_';
        let start = self.take_while(digit).1;
        if self.rest().starts_with('.') && !self.rest().starts_with("..") {
            self.take(1);
            self.take_while(digit);
        }
        if let Some(exponent) = self.rest().strip_prefix(['e', 'E']) {
            let digits = exponent.strip_prefix(['+', '-', '−']).unwrap_or(exponent);
            if digits.starts_with(|c: char| c.is_ascii_digit()) {
                self.take(self.rest().len() - digits.len());
                self.take_while(digit);
            }
        }
        let loc = Loc { start: start.start, end: self.at };
        let value = number(&self.text[loc.start..loc.end].replace('−', "-"), loc)?;
        self.tokens.leaf(Literal::f64_unsuffixed(value), loc);
        Ok(())
    }
}

fn delimiter(bracket: char) -> Delimiter {
    match bracket {
        '(' | ')' => Delimiter::Parenthesis,
        '[' | ']' => Delimiter::Bracket,
        _ => Delimiter::Brace,
    }
}

/// White space, zero-width marks, and the end-of-file mark of old Windows tools.
fn is_blank(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{200b}'..='\u{200d}' | '\u{2060}' | '\u{feff}' | '\u{1a}')
}

/// The ASCII for a symbol pasted from typeset mathematics.
fn symbol(c: char) -> Option<&'static str> {
    match c {
        '−' | '–' | '‐' | '‑' => Some("-"),
        '×' | '·' | '⋅' | '∗' => Some("*"),
        '÷' | '∕' => Some("/"),
        '≤' | '⩽' | '≦' => Some("<="),
        '≥' | '⩾' | '≧' => Some(">="),
        _ => None,
    }
}

pub(super) fn deviation(c: char, loc: Loc) -> Diagnostic {
    let (message, help) = match c {
        '\'' | '’' | '′' => {
            ("a prime could mean a derivative or a transpose".into(), "write `der(x)` or `transpose(x)`")
        }
        '%' | '#' => (format!("`{c}` does not start a comment here"), "comments start with `//`"),
        '°' => ("angles are in radians".into(), "write `radians(20)` for 20°"),
        '|' => {
            ("bars do not mean a magnitude here".into(), "write `abs(x)` or `norm(x)`, or `or` between two comparisons")
        }
        '\\' => ("`\\` is not an operator".into(), "write `solve(a, b)` for a⁻¹b"),
        _ => (
            format!("unexpected character `{}` (U+{:04X})", c.escape_debug(), u32::from(c)),
            "remove it, or move it into a `//` comment",
        ),
    };
    Diagnostic::error(loc, message).help(help)
}

pub(super) fn number(text: &str, loc: Loc) -> Result<f64, Diagnostic> {
    match text.replace('_', "").parse::<f64>() {
        Ok(value) if value.is_finite() => Ok(value),
        Ok(_) => Err(Diagnostic::error(loc, "this number is too large").help("rescale the model's units")),
        Err(_) => Err(Diagnostic::error(loc, format!("`{text}` is not a decimal number"))
            .help("numbers look like `2`, `.5` or `1e-3`")),
    }
}
