//! What plugins log, and what the host logs of them.

use super::{await_plugin, up};
use crate::command_line::shell::{Ran, Shell};

/// The lines that the plugin itself logged, from their level on.
fn logged(ran: &Ran) -> Vec<String> {
    ran.ok();
    let errors = ran.errors();
    let lines = errors.lines().filter(|line| line.contains(" plugin: "));
    lines.map(|line| line.split_once(' ').unwrap().1.trim_start().to_owned()).collect()
}

#[test]
fn line_has_the_plugins_name_and_level() {
    let shell = Shell::new();
    let actions = "log debug a quiet log info b one log-unversioned critical c two";
    assert_eq!(
        logged(&shell.run(&format!("run @prober -- {actions}"))),
        ["INFO plugin: prober: b: one", "ERROR plugin: prober: c: two"]
    );
    assert_eq!(logged(&shell.run(&format!("run @prober -v -- {actions}"))).len(), 3);
    assert_eq!(logged(&shell.run(&format!("run @prober --log-level error -- {actions}"))).len(), 1);
}

#[test]
fn line_cannot_steer_the_terminal_or_forge_another() {
    let shell = Shell::new();
    let mut command = shell.command("run @prober -- log warn");
    let ran = Ran(command.args(["\x1b[2J", "a\nERROR b\u{202e}"]).output().unwrap());
    assert_eq!(logged(&ran), [r"WARN plugin: prober: \u{1b}[2J: a\nERROR b\u{202e}"]);
}

#[test]
fn flood_is_bounded_in_size_and_rate_and_does_not_hide_the_hosts_lines() {
    let ran = Shell::new().run("run @prober -- flood 20000 100000 open default");
    let lines = logged(&ran);
    assert!(lines.iter().all(|line| line.len() < 4200 && line.ends_with("x [cut]")));
    assert!((1..1000).contains(&lines.len()), "{}", lines.len());
    assert!(
        ran.errors().contains("lines were left out") && ran.errors().contains("--grant default")
    );
}

#[test]
fn denied_bucket_makes_one_line_with_the_flag_that_would_grant_it() {
    let ran = Shell::new().run("run @prober -- open default open default open other");
    ran.ok();
    let errors = ran.errors();
    assert_eq!(errors.matches("`--grant default` would grant it").count(), 1, "{errors}");
    assert_eq!(errors.matches("`--grant other` would grant it").count(), 1, "{errors}");
}

#[test]
fn secret_shows_nowhere_even_at_the_most_verbose_level() {
    let shell = Shell::new();
    super::write_settings(
        &shell,
        "[plugins.leaky]
        file = @prober
        secret-vars = { token = 'hunter2' }
        args = ['log-variable', 'token', 'variables', 'open', 'hunter2', 'fetch', 'hunter2.invalid']",
    );
    let host = super::start(shell.command("up --config kv.toml --log-level trace"), false);
    await_plugin(&shell, "leaky", |it| it["state"] == "finished");
    let log = host.stop();
    assert!(!log.contains("hunter2"), "{}", log.lines().find(|it| it.contains("hunter2")).unwrap());
    for line in
        ["leaky: variable: [secret]", "leaky: token=[secret]", "\"[secret]\" in its `grants`"]
    {
        assert!(log.contains(line), "{line}");
    }
}

#[test]
fn output_of_a_supervised_plugin_goes_to_the_log_under_its_name() {
    let shell = Shell::new();
    let host = up(&shell, "[plugins.greeter]\nfile = @prober\nargs = ['print', \"a\\u001bb\"]");
    host.await_log(r"INFO plugin: greeter: a\u{1b}b", 1);
}
