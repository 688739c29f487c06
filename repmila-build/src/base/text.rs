//! What is made from the user's own text: pieces of messages, and digests.

/// Text from the user's files, with nothing left that a terminal would act on.
pub fn printable(text: &str) -> String {
    text.chars().map(|c| if c.is_control() && c != '\n' { ' ' } else { c }).collect()
}

/// The help "did you mean …?", if one of `names` is close to `name`.
pub fn nearest(name: &str, names: &[impl AsRef<str>]) -> Option<String> {
    let likeness = |other: &str| {
        strsim::normalized_damerau_levenshtein(&name.to_lowercase(), &other.to_lowercase())
    };
    let best =
        names.iter().map(AsRef::as_ref).max_by(|a, b| likeness(a).total_cmp(&likeness(b)))?;
    if likeness(best) >= 0.4 { Some(format!("did you mean `{best}`?")) } else { None }
}

/// The FNV-1a hash of a text. It is stored, so it must be the same under every compiler.
pub fn stable_hash(text: &str) -> u32 {
    let mut hash: u32 = 0x811c_9dc5;
    for byte in text.bytes() {
        hash = (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
    }
    hash
}
