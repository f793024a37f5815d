//! Warnings from code that is too deep to be handed the run's [`Resources`](super::Resources), such as a decoder.
//!
//! They are off until a tool turns them on, so the library alone prints nothing. Each topic is raised once per run,
//! since a thousand files from one sequencer would otherwise give a thousand copies. In a [`Call`], they go to
//! the caller, once per call.

use super::call::Call;
use super::{lock, report};
use std::collections::BTreeSet;
use std::fmt::Display;
use std::sync::Mutex;

/// The topics that have been raised, or `None` while notices are off.
static RAISED: Mutex<Option<BTreeSet<String>>> = Mutex::new(None);

/// Sends notices to standard error from now on.
pub fn turn_on() {
    lock(&RAISED).get_or_insert_default();
}

/// Prints `message`, unless something has been said on `topic` already.
pub fn tell_once(topic: &str, message: impl Display) {
    raise(topic, &message, false);
}

/// As [`tell_once`], for a warning.
pub fn warn_once(topic: &str, message: impl Display) {
    raise(topic, &message, true);
}

fn raise(topic: &str, message: &dyn Display, is_warning: bool) {
    // The message holds users' file names, which must not steer the terminal.
    let text = || message.to_string().replace(char::is_control, "?");
    if let Some(call) = Call::current() {
        if call.is_new_topic(topic) {
            call.notify(text(), is_warning);
        }
        return;
    }
    let is_new = lock(&RAISED).as_mut().is_some_and(|raised| !raised.contains(topic) && raised.insert(topic.into()));
    if is_new {
        print(&text(), is_warning);
    }
}

/// Writes a notice to standard error.
pub(super) fn print(message: &str, is_warning: bool) {
    report::say(format_args!("{}{message}", if is_warning { "warning: " } else { "" }));
}
