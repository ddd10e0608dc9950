//! A listing, and what counts as a break.
//!
//! Each line is one promise: `KEY`, or `KEY = VALUE`. New lines break nothing, so where an
//! addition would be a break, such as a variant of an exhaustive enum, one line has the whole list.
//! `KEY needs = WORDS` lists what a user must supply, and may only get shorter.

use std::collections::BTreeSet;

pub type Listing = BTreeSet<String>;

pub fn parse(text: &str) -> Listing {
    text.lines().map(str::trim_end).filter(|line| !line.is_empty()).map(String::from).collect()
}

fn split(line: &str) -> (&str, &str) {
    line.split_once(" = ").unwrap_or((line, ""))
}

/// The line that lists what a user must supply.
pub fn needs(key: &str, mut words: Vec<String>) -> String {
    words.sort();
    format!("{key} needs = ({})", words.join(" "))
}

fn words(list: &str) -> BTreeSet<&str> {
    list.trim_matches(['(', ')']).split_whitespace().collect()
}

/// A message for each released line that today's listing does not keep.
pub fn breaks(released: &Listing, today: &Listing) -> Vec<String> {
    let explain = |line: &String| {
        let (key, was) = split(line);
        let added = today.difference(released).map(|line| split(line));
        match added.into_iter().find(|line| line.0 == key) {
            None => Some(format!("gone: {line}")),
            Some((_, now)) if key.ends_with(" needs") && words(now).is_subset(&words(was)) => None,
            Some((_, now)) => Some(format!("changed: {key}\n  was {was}\n  now {now}")),
        }
    };
    released.difference(today).filter_map(explain).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_loss_a_change_or_a_new_need_is_a_break() {
        let released = "f\nf default = 1\nf needs = (a b)\n";
        let after =
            |old: &str, new: &str| breaks(&parse(released), &parse(&released.replace(old, new)));
        assert_eq!(after("f\n", "f\r\ng\n"), [""; 0]);
        assert_eq!(after("(a b)", "(b)"), [""; 0]);
        assert_eq!(after("f\n", ""), ["gone: f"]);
        assert_eq!(after("1", "2"), ["changed: f default\n  was 1\n  now 2"]);
        assert_eq!(after("(a b)", "(a c)"), ["changed: f needs\n  was (a b)\n  now (a c)"]);
    }
}
