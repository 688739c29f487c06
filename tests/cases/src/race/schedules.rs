//! Lists the interleavings of some calls, without knowing beforehand what each will send.
//!
//! A preemption is a switch away from a call that could have gone on. A switch away from a call
//! that has returned, or waits for a lock, is free. The search runs one schedule, notes where it
//! could have chosen otherwise, and runs each such variant that stays within the limit.

use super::client::CallId;

pub(super) struct Schedules {
    max_preemptions: usize,
    /// The opening choices of the schedules that have yet to run.
    pending: Vec<Vec<CallId>>,
}

/// The choices of one execution.
pub(super) struct Schedule {
    opening: Vec<CallId>,
    choices: Vec<Choice>,
}

struct Choice {
    paused: Vec<CallId>,
    chosen: CallId,
}

impl Schedules {
    pub fn new(max_preemptions: usize) -> Self {
        Self { max_preemptions, pending: vec![Vec::new()] }
    }

    pub fn take_next(&mut self) -> Option<Schedule> {
        Some(Schedule { opening: self.pending.pop()?, choices: Vec::new() })
    }

    /// Adds the schedules that first differ from this finished one after its opening.
    pub fn add_variants(&mut self, schedule: &Schedule) {
        let mut earlier: Vec<CallId> = Vec::new();
        let mut preemptions = 0;
        for Choice { paused, chosen } in &schedule.choices {
            let could_go_on = earlier.last().copied().filter(|last| paused.contains(last));
            let cost = |call: CallId| usize::from(could_go_on.is_some_and(|last| last != call));
            if earlier.len() >= schedule.opening.len() {
                for &other in paused {
                    if other != *chosen && preemptions + cost(other) <= self.max_preemptions {
                        self.pending.push([earlier.as_slice(), &[other]].concat());
                    }
                }
            }
            preemptions += cost(*chosen);
            earlier.push(*chosen);
        }
    }
}

impl Schedule {
    /// Follows the opening, and after it preempts no call.
    ///
    /// A lock timeout can make a call take another course than in the execution that the opening
    /// came from. A choice that is no longer open is then passed over.
    pub fn choose(&mut self, paused: &[CallId]) -> CallId {
        let planned = self.opening.get(self.choices.len()).copied();
        let last = self.choices.last().map(|choice| choice.chosen);
        let preferred = [planned, last].into_iter().flatten().find(|call| paused.contains(call));
        let chosen = preferred.unwrap_or(paused[0]);
        self.choices.push(Choice { paused: paused.to_vec(), chosen });
        chosen
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The schedules of calls `a`, `b`, … that send these numbers of statements and never wait.
    fn schedules(statements: &[usize], max_preemptions: usize) -> Vec<String> {
        let mut schedules = Schedules::new(max_preemptions);
        let mut found = Vec::new();
        while let Some(mut schedule) = schedules.take_next() {
            let mut left = statements.to_vec();
            let mut spelled = String::new();
            while left.iter().any(|count| *count > 0) {
                let paused = (0..left.len()).filter(|call| left[*call] > 0).map(CallId);
                let CallId(chosen) = schedule.choose(&paused.collect::<Vec<_>>());
                left[chosen] -= 1;
                spelled.push(['a', 'b', 'c'][chosen]);
            }
            schedules.add_variants(&schedule);
            found.push(spelled);
        }
        found.sort();
        found
    }

    #[test]
    fn without_preemptions_the_schedules_are_the_serial_orders() {
        assert_eq!(schedules(&[2, 1, 1], 0), ["aabc", "aacb", "baac", "bcaa", "caab", "cbaa"]);
    }

    #[test]
    fn one_preemption_puts_a_whole_call_into_each_pause_of_the_other() {
        assert_eq!(schedules(&[3, 2], 1), ["aaabb", "aabba", "abbaa", "baaab", "bbaaa"]);
    }

    #[test]
    fn with_enough_preemptions_every_interleaving_runs_once() {
        let mut found = schedules(&[4, 4], 6);
        // There are 70 ways to choose the 4 places of one call among 8.
        assert_eq!(found.len(), 70);
        found.dedup();
        assert_eq!(found.len(), 70);
    }
}
