//! Makes statements at random from `grammar.txt`.

use std::collections::HashMap;

use fastrand::Rng;

pub struct Generator {
    rng: Rng,
    rules: HashMap<&'static str, Vec<&'static str>>,
    /// More alternatives for some rules, taken from the database.
    learned: HashMap<String, Vec<String>>,
}

impl Generator {
    pub fn new(seed: u64) -> Self {
        let mut rules: HashMap<_, Vec<_>> = HashMap::new();
        let mut rule = "";
        let lines = include_str!("grammar.txt").lines();
        for line in lines.filter(|line| !line.is_empty() && !line.starts_with('#')) {
            match line.strip_suffix(':') {
                Some(name) => rule = name,
                None => rules.entry(rule).or_default().extend(line.split('|').map(str::trim)),
            }
        }
        Self { rng: Rng::with_seed(seed), rules, learned: HashMap::new() }
    }

    /// Replaces the names that come from the database. Each is a rule and an alternative for it.
    pub fn learn(&mut self, names: Vec<(String, String)>) {
        self.learned.clear();
        for (rule, name) in names {
            self.learned.entry(rule).or_default().push(name);
        }
    }

    pub fn make(&mut self, rule: &str) -> String {
        let text = self.expand(rule, &mut HashMap::new());
        text.split_whitespace().collect::<Vec<_>>().join(" ")
    }

    fn expand(&mut self, rule: &str, fixed: &mut HashMap<String, String>) -> String {
        if let Some(names) = self.learned.get(rule)
            && self.rng.u8(..4) > 0
        {
            return names[self.rng.usize(..names.len())].clone();
        }
        let alternatives = &self.rules[rule];
        let mut rest = alternatives[self.rng.usize(..alternatives.len())];
        let mut text = String::new();
        while let Some((before, reference, after)) = next_reference(rest) {
            text += before;
            rest = after;
            let Some(rule) = reference.strip_prefix('=') else {
                text += &self.expand(reference, fixed);
                continue;
            };
            if !fixed.contains_key(rule) {
                let chosen = self.expand(rule, fixed);
                fixed.insert(rule.to_owned(), chosen);
            }
            text += &fixed[rule];
        }
        text + rest
    }
}

/// The text before the first `<rule>`, the rule, and the text after it. `<>` is an operator.
fn next_reference(text: &str) -> Option<(&str, &str, &str)> {
    let (start, _) = text.match_indices('<').find(|(at, _)| !text[*at..].starts_with("<>"))?;
    let (reference, after) = text[start + 1..].split_once('>')?;
    Some((&text[..start], reference, after))
}
