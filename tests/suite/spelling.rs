//! Input as people write it gives the same filter as the clean text.

use crate::support::*;
use dsm_codegen::Source;

fn clean() -> String {
    edited(BASE, &["- 2 * dx => - 2 * dx - 0.5 * dx^3", "<= 1; => <= ln(PI); low: dx >= -3 + 0.001;"])
}

fn code(bytes: &[u8]) -> String {
    Source::from_bytes("mass.dsm", bytes).compile().unwrap().rust()
}

#[test]
fn other_spellings() {
    let expected = code(clean().as_bytes());
    for edit in [
        "0.5 => .5",
        "2 * dx => 2. * dx",
        "0.001 => 1e-3",
        "0.001 => 1E−3",
        "^3 => **3",
        "^3 => ³",
        "PI => pi",
        "PI => π",
        "ln => log",
        "[-1, 1] => [-1, 1,]",
        "x, dx; => x, dx,;",
        "ln(PI) => ln(PI,)",
        "v - x => v − x",
        "2 * dx => 2 × dx",
        "2 * dx => 2·dx",
        "<= => ≤",
        ">= => ≥",
        "state x => state\u{a0}x",
        "state x => state\t/* a /* nested */ note */ x",
        "filter => \u{200b}filter",
    ] {
        assert_eq!(code(edited(&clean(), &[edit]).as_bytes()), expected, "{edit}");
    }
    let tuned =
        |settings: &str| code(clean().replace("period = 0.01;", &format!("period = 0.01; {settings}")).as_bytes());
    assert_eq!(tuned("α = 3; η = 0.2"), tuned("alpha = 3; eta = 0.2"));
    let with_lets =
        clean() + "let b = sin(x) * dx;\nlet a = cos(dx) * x;\nparam c = 1;\nconstraints { both: a + b <= c; }";
    let reordered = with_lets.replace("let b = sin(x) * dx;\n", "") + "let b = sin(x) * dx;";
    assert_eq!(code(with_lets.as_bytes()), code(reordered.as_bytes()));
    assert_eq!(code(clean().lines().rev().collect::<Vec<_>>().join("\n").as_bytes()), expected, "blocks in any order");
}

#[test]
fn other_encodings() {
    let (text, expected) = (format!("// ±20°, café\n{}", clean()), code(clean().as_bytes()));
    let marked = format!("\u{feff}{text}");
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    for (what, bytes) in [
        ("a byte-order mark", marked.clone().into_bytes()),
        ("UTF-16LE", utf16(&marked, u16::to_le_bytes)),
        ("UTF-16BE", utf16(&marked, u16::to_be_bytes)),
        ("UTF-16 without a mark", utf16(&text, u16::to_le_bytes)),
        ("CRLF", text.replace('\n', "\r\n").into_bytes()),
        ("CR", text.replace('\n', "\r").into_bytes()),
        ("a stray byte in UTF-8", [b"// \xb0\n", text.replace("<=", "≤").as_bytes()].concat()),
        ("Windows-1252", text.chars().map(|c| c as u8).collect()),
    ] {
        assert_eq!(code(&bytes), expected, "{what}");
    }
}

#[test]
fn comments_stay_text_in_generated_rust() {
    let code = compile(&format!("/// */ fn evil() {{}} /* \" \\ \u{202e}\n{BASE}")).rust();
    let lines: Vec<&str> = code.lines().filter(|line| line.contains("evil")).collect();
    assert!(lines.len() == 1 && lines[0].starts_with("/// */") && !code.contains('\u{202e}'), "{lines:?}");
}
