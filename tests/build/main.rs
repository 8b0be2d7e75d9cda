//! Wraps model text in `dsm_filter! { … }`, so that tests compile it inline as a user would.

mod expressions;

use std::{env, fs, io, path::Path};

fn inline(text: &str) -> String {
    format!("dsm_runtime::dsm_filter! {{\n{text}\n}}\n")
}

fn sorted(folder: &str) -> io::Result<Vec<String>> {
    println!("cargo::rerun-if-changed={folder}");
    let mut paths = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    paths.sort();
    paths.iter().filter(|path| path.extension().is_some_and(|kind| kind != "svg")).map(fs::read_to_string).collect()
}

/// The cart-pole at other periods.
fn periods() -> io::Result<String> {
    let cart_pole = fs::read_to_string("models/cart_pole.dsm")?;
    let each = [5, 10, 20, 50].map(|ms| {
        let text = cart_pole.replace("period = 0.001", &format!("period = {ms} / 1000"));
        let text = text.replace("CartPole", &format!("CartPole{ms}"));
        format!("{}pub const CART_POLE_{ms}: &str = {text:?};\n", inline(&text))
    });
    Ok(each.concat())
}

/// Each `dsm` block of the manual, in a module of its own.
fn manual() -> io::Result<String> {
    let pages = sorted("../docs")?.concat();
    let blocks: Vec<&str> = pages.split("```dsm\n").skip(1).filter_map(|rest| rest.split("```").next()).collect();
    let modules = blocks.iter().enumerate().map(|(i, text)| {
        let name = text.split("filter ").nth(1).and_then(|rest| rest.split(';').next()).unwrap_or_default();
        let model = inline(text);
        format!("mod example_{i} {{\n{model}#[test]\nfn runs() {{ super::check({text:?}, &mut {name}::<f32>::new()); }}\n}}\n")
    });
    Ok(modules.collect::<String>() + &format!("const EXAMPLES: usize = {};\n", blocks.len()))
}

fn main() -> io::Result<()> {
    let out = env::var_os("OUT_DIR").ok_or(io::ErrorKind::NotFound)?;
    let write = |name: &str, text: String| fs::write(Path::new(&out).join(name), text);
    write("inline.rs", sorted("models")?.iter().map(|text| inline(text)).collect())?;
    write("periods.rs", periods()?)?;
    write("manual.rs", manual()?)?;
    let (model, functions) = expressions::generate();
    write("expressions.rs", inline(&model) + &functions)
}
