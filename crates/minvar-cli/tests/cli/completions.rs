//! The completion scripts know what the help knows.

use crate::common::Folder;

#[test]
fn each_shells_script_has_every_command_and_flag() {
    let folder = Folder::new("");
    let help = folder.run("--help").ok().out;
    let listed = help.split_once("Commands:\n").unwrap().1.lines().take_while(|l| !l.is_empty());
    let commands = listed.filter_map(|line| line.split_whitespace().next());
    let mut words = Vec::new();
    for command in commands.filter(|command| *command != "help") {
        let help = folder.run(&format!("{command} --help")).ok().out;
        let flags = help.split([' ', '\n', ',', ';']).filter_map(|word| word.strip_prefix("--"));
        words.extend(flags.chain([command]).map(String::from));
    }
    assert!(["smooth", "checkpoint-every"].iter().all(|word| words.contains(&word.to_string())));
    for (shell, start) in [
        ("bash", "complete -F _minvar"),
        ("elvish", "edit:completion:arg-completer[minvar]"),
        ("fish", "complete -c minvar"),
        ("powershell", "-CommandName 'minvar'"),
        ("zsh", "#compdef minvar"),
    ] {
        let script = folder.run(&format!("completions {shell}")).ok().out;
        assert!(script.contains(start), "{shell}");
        words.iter().for_each(|word| assert!(script.contains(word), "{shell} lacks {word}"));
    }
    folder.run("completions dos").refused(&["bash"]);
}

#[cfg(target_os = "linux")]
#[test]
fn bash_completes_commands_flags_and_values() {
    let folder = Folder::new("");
    folder.write("completion", folder.run("completions bash").ok().out);
    let complete = "source ./completion; COMP_WORDS=(minvar \"$@\"); COMP_CWORD=$#
        _minvar minvar \"${COMP_WORDS[$#]}\" \"${COMP_WORDS[$# - 1]}\"; echo \"${COMPREPLY[@]}\"";
    for (typed, offered) in [
        ("sm", "smooth\n"),
        ("run --check", "--checkpoint --checkpoint-every\n"),
        ("smooth --unc", "--unconstrained\n"),
        ("run --estimator c", "cfie cmhe\n"),
    ] {
        let mut bash = std::process::Command::new("bash");
        bash.args(["-c", complete, "bash"]).args(typed.split(' ')).current_dir(folder.path(""));
        assert_eq!(crate::common::Outcome::from(bash.output().unwrap()).ok().out, offered);
    }
}
