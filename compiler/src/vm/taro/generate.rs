pub fn generate(_: &mut crate::vm::Choices) -> crate::vm::Generated {
    Default::default()
}
