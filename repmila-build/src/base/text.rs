//! Pieces of messages that are made from the user's own text.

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
