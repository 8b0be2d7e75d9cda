//! A wrong model is a compile error at the token.

#[test]
fn wrong_models() {
    trybuild::TestCases::new().compile_fail("cases/*.rs");
}
