//! Wraps model text in `dsm_filter! { … }`, so that tests compile it inline as a user would.

use std::{env, fs, io, path::Path};

fn main() -> io::Result<()> {
    let out = env::var_os("OUT_DIR").ok_or(io::ErrorKind::NotFound)?;
    let mut inline = String::new();
    for entry in fs::read_dir("models")? {
        inline += &format!("dsm_runtime::dsm_filter! {{\n{}\n}}\n", fs::read_to_string(entry?.path())?);
    }
    fs::write(Path::new(&out).join("inline.rs"), inline)?;

    // The cart-pole at other periods.
    let (cart_pole, mut periods) = (fs::read_to_string("models/cart_pole.dsm")?, String::new());
    for ms in [5, 10, 20, 50] {
        let text = cart_pole
            .replace("period = 0.001", &format!("period = {ms} / 1000"))
            .replace("CartPole", &format!("CartPole{ms}"));
        periods += &format!("dsm_runtime::dsm_filter! {{\n{text}\n}}\npub const CART_POLE_{ms}: &str = {text:?};\n");
    }
    fs::write(Path::new(&out).join("periods.rs"), periods)?;
    println!("cargo::rerun-if-changed=models");
    Ok(())
}
