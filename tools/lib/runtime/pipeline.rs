//! Runs jobs on several threads and writes what they make in the order of the jobs.
//!
//! There is no reader thread and no writer thread: a worker fetches its own job, and whoever finds output that is
//! due writes it. So `-t N` means N busy threads, and one thread has no hand-overs at all.

use super::call::check_cancelled;
use super::errands::Errands;
use super::serial::{self, SerialWork};
use super::threads::{lock, on_threads};
use crate::{Error, Result};
use std::collections::VecDeque;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

/// Output that can tell how much memory it holds while it waits for its turn.
pub trait Weigh {
    /// The bytes that it holds.
    fn weight(&self) -> usize;
}

impl Weigh for Vec<u8> {
    fn weight(&self) -> usize {
        self.capacity()
    }
}

/// What the bookkeeping of one waiting job or output counts for, so that empty ones cannot pile up without end.
const OVERHEAD_BYTES: usize = 128;

/// The threads and the memory for one ordered run of jobs.
#[derive(Clone, Copy, Debug)]
pub struct Pipeline {
    /// The workers, of which the calling thread is one.
    pub threads: usize,
    /// Workers pause while more bytes of output than this wait for their turn.
    pub backlog: u64,
}

/// A job that has been taken, and whose output is not all written.
struct OpenJob<O> {
    outputs: VecDeque<O>,
    done: bool,
}

struct Failure {
    job: u64,
    error: Error,
}

struct Queue<O> {
    /// The job whose output is being written. `jobs[0]` is that job.
    turn: u64,
    jobs: VecDeque<OpenJob<O>>,
    waiting_bytes: usize,
    /// Whether a worker is in the sink, which it enters with the queue unlocked.
    writing: bool,
    /// The error of the earliest job that failed, so that a run reports the same one on any number of threads.
    failure: Option<Failure>,
}

impl<O> Queue<O> {
    /// The error of job `number` or of one before it. Jobs before a failed one still run to their end.
    fn failure_up_to(&self, number: u64) -> Option<&Error> {
        self.failure.as_ref().filter(|failure| failure.job <= number).map(|failure| &failure.error)
    }
}

struct Shared<'a, O> {
    queue: Mutex<Queue<O>>,
    changed: Condvar,
    sink: Mutex<&'a mut (dyn FnMut(O) -> Result<()> + Send)>,
    backlog: usize,
}

impl Pipeline {
    /// Takes jobs from `source` until it has none. `work` gets a thread's own state, a job, and a function to call
    /// with each part of its output. Returns the threads' states.
    pub fn run<J, S: Send, O: Weigh + Send>(
        self,
        source: impl FnMut() -> Result<Option<J>> + Send,
        state: impl Fn() -> S + Sync,
        work: impl Fn(&mut S, J, &mut dyn FnMut(O) -> Result<()>) -> Result<()> + Sync,
        sink: impl FnMut(O) -> Result<()> + Send,
    ) -> Result<Vec<S>> {
        self.run_with(&Errands::default(), source, state, work, sink)
    }

    /// As [`Pipeline::run`], for a source that posts `errands`. Workers run them while they wait for the source.
    pub fn run_with<J, S: Send, O: Weigh + Send>(
        self,
        errands: &Errands,
        source: impl FnMut() -> Result<Option<J>> + Send,
        state: impl Fn() -> S + Sync,
        work: impl Fn(&mut S, J, &mut dyn FnMut(O) -> Result<()>) -> Result<()> + Sync,
        mut sink: impl FnMut(O) -> Result<()> + Send,
    ) -> Result<Vec<S>> {
        let queue = Queue { turn: 0, jobs: VecDeque::new(), waiting_bytes: 0, writing: false, failure: None };
        let shared = Shared {
            queue: Mutex::new(queue),
            changed: Condvar::new(),
            sink: Mutex::new(&mut sink),
            backlog: self.backlog as usize,
        };
        // The source with the number of jobs that it has given, until it ends or fails.
        let source = Mutex::new(Some((source, 0)));
        let next = || {
            let mut open = errands.lock_helping(&source);
            let _reading = serial::enter(SerialWork::Reading);
            let (source, taken) = open.as_mut().filter(|_| lock(&shared.queue).failure.is_none())?;
            let number = std::mem::replace(taken, *taken + 1);
            let job =
                check_cancelled().and_then(|()| source()).map_err(|error| shared.fail(number, error)).ok().flatten();
            match job {
                Some(_) => lock(&shared.queue).jobs.push_back(OpenJob { outputs: VecDeque::new(), done: false }),
                None => *open = None,
            }
            Some((number, job?))
        };
        let states = on_threads(self.threads, || {
            let _wake_others = OnPanic(&shared);
            let mut state = state();
            while let Some((number, job)) = next() {
                let done = work(&mut state, job, &mut |output| shared.hand_in(number, Some(output)));
                if let Err(error) = done.and_then(|()| shared.hand_in(number, None)) {
                    shared.fail(number, error);
                }
            }
            Ok(state)
        })?;
        let failure = lock(&shared.queue).failure.take();
        failure.map_or(Ok(states), |failure| Err(failure.error))
    }
}

impl<O> Shared<'_, O> {
    fn fail(&self, number: u64, error: Error) {
        let mut queue = lock(&self.queue);
        if queue.failure_up_to(number).is_none() {
            queue.failure = Some(Failure { job: number, error });
        }
        self.changed.notify_all();
    }
}

impl<O: Weigh> Shared<'_, O> {
    /// Takes a part of a job's output, or with `None` the news that the job is done.
    fn hand_in(&self, number: u64, output: Option<O>) -> Result<()> {
        let mut queue = lock(&self.queue);
        let place = (number - queue.turn) as usize;
        queue.waiting_bytes += OVERHEAD_BYTES + output.as_ref().map_or(0, O::weight);
        match output {
            Some(output) => queue.jobs[place].outputs.push_back(output),
            None => queue.jobs[place].done = true,
        }
        loop {
            if let Some(error) = queue.failure_up_to(number) {
                return Err(error.clone());
            }
            queue = self.write_what_is_due(queue);
            // The job whose turn it is must go on once its output is out, or nothing would ever drain.
            let caught_up = number < queue.turn || (number == queue.turn && queue.jobs[0].outputs.is_empty());
            if caught_up || queue.waiting_bytes <= self.backlog {
                return Ok(());
            }
            if queue.failure_up_to(number).is_none() {
                queue = self.changed.wait(queue).unwrap_or_else(PoisonError::into_inner);
            }
        }
    }

    fn write_what_is_due<'a>(&'a self, mut queue: MutexGuard<'a, Queue<O>>) -> MutexGuard<'a, Queue<O>> {
        while !queue.writing && queue.failure_up_to(queue.turn).is_none() {
            let turn = queue.turn;
            let Some(OpenJob { outputs, done }) = queue.jobs.front_mut() else { break };
            if let Some(output) = outputs.pop_front() {
                let weight = output.weight();
                queue.writing = true;
                drop(queue);
                let writing = serial::enter(SerialWork::Writing);
                if let Err(error) = lock(&self.sink)(output) {
                    self.fail(turn, error);
                }
                drop(writing);
                queue = lock(&self.queue);
                queue.writing = false;
                queue.waiting_bytes -= weight;
            } else if *done {
                queue.jobs.pop_front();
                queue.turn += 1;
            } else {
                break;
            }
            queue.waiting_bytes -= OVERHEAD_BYTES;
            self.changed.notify_all();
        }
        queue
    }
}

/// Stops the other workers if this one panics, as they would wait for its job for ever.
struct OnPanic<'a, 'b, O>(&'a Shared<'b, O>);

impl<O> Drop for OnPanic<'_, '_, O> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0.fail(0, Error::failure("a thread panicked"));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn run(threads: usize, backlog: u64, bad_jobs: &[u8], bad_output: u8) -> (Vec<u8>, Result<Vec<()>>) {
        let mut jobs = 0..200u8;
        let mut written = Vec::new();
        let result = Pipeline { threads, backlog }.run(
            || Ok(jobs.next()),
            || (),
            |(), job, emit| {
                std::thread::sleep(std::time::Duration::from_micros(u64::from(job) * 37 % 200));
                if bad_jobs.contains(&job) {
                    return Err(Error::failure(format!("job {job}")));
                }
                (0..job % 4).try_for_each(|_| emit(vec![job]))
            },
            |output: Vec<u8>| {
                written.extend(&output);
                if output == [bad_output] { Err(Error::failure("sink")) } else { Ok(()) }
            },
        );
        (written, result)
    }

    #[test]
    fn output_keeps_the_order_of_the_jobs() {
        let expected: Vec<u8> = (0..200u8).flat_map(|job| vec![job; job as usize % 4]).collect();
        for (threads, backlog) in [(1, 0), (3, 0), (8, 1000), (8, 1 << 20)] {
            let (written, result) = run(threads, backlog, &[], 255);
            assert_eq!((written, result.unwrap().len()), (expected.clone(), threads));
        }
    }

    #[test]
    fn the_earliest_failure_is_the_one_reported() {
        for (threads, backlog) in [(1, 0), (8, 0), (8, 1 << 20)] {
            assert_eq!(run(threads, backlog, &[59, 60, 61], 255).1.unwrap_err().to_string(), "job 59");
            assert_eq!(run(threads, backlog, &[60], 57).1.unwrap_err().to_string(), "sink");
        }
    }
}
