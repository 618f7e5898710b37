//! Other programs: run to their end, or kept running until dropped.

use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

pub use rustix::process::Signal;
use rustix::process::{Pid, kill_process};
use serde_json::Value;

use crate::{wait_for, wait_until};

const LINES_SHOWN_ON_FAILURE: usize = 40;
const LONGEST_RUN: Duration = Duration::from_secs(300);
const TIME_TO_LEAVE: Duration = Duration::from_secs(5);

/// The top folder of the repository.
pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// A program of the Python environment that `scripts/test` makes from `tests/requirements.txt`.
#[track_caller]
pub fn venv(program: &str) -> Command {
    let path = repository().join("target/venv/bin").join(program);
    assert!(path.exists(), "{} is missing: scripts/test installs it", path.display());
    let mut command = Command::new(path);
    command.env("PYTHONUNBUFFERED", "1").env("PYTHONDONTWRITEBYTECODE", "1");
    command
}

/// Runs a program to its end. If it hangs, the suite fails and says so.
#[track_caller]
pub fn run(command: &mut Command) -> Finished {
    let (name, (_running, ended)) = (format!("{command:?}"), mpsc::channel::<()>());
    thread::spawn(move || {
        if ended.recv_timeout(LONGEST_RUN) == Err(RecvTimeoutError::Timeout) {
            // Not `eprintln`, whose output the test harness would keep.
            let _ = writeln!(std::io::stderr(), "{name} does not end");
            std::process::exit(101);
        }
    });
    let output = command.output();
    let output = output.unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
    Finished {
        code: output.status.code(),
        stdout: text(&output.stdout),
        stderr: text(&output.stderr),
    }
}

/// What a program left behind.
#[derive(Debug)]
pub struct Finished {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Finished {
    /// The output of a program that must have exited 0.
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.code, Some(0), "{}\n{}", self.stdout, self.stderr);
        self.stdout
    }

    /// Like [`Self::ok`], for output that is JSON.
    #[track_caller]
    pub fn json(self) -> Value {
        let text = self.ok();
        serde_json::from_str(&text).unwrap_or_else(|error| panic!("{error}: {text}"))
    }
}

/// A running program. If the test fails, its last lines are shown.
pub struct Process {
    name: String,
    child: Mutex<Child>,
    lines: Arc<Mutex<Vec<String>>>,
    reader: thread::JoinHandle<()>,
}

impl Process {
    /// Starts the program, and collects what it writes to stdout and stderr.
    #[track_caller]
    pub fn spawn(command: &mut Command) -> Self {
        let name = command.get_program().to_string_lossy().into_owned();
        let (output, input) = std::io::pipe().unwrap();
        command.stdin(Stdio::null()).stdout(input.try_clone().unwrap()).stderr(input);
        let child = command.spawn().unwrap_or_else(|error| panic!("cannot run {name}: {error}"));
        // The command holds the pipe open otherwise.
        command.stdout(Stdio::null()).stderr(Stdio::null());
        let lines = Arc::new(Mutex::new(Vec::new()));
        let collected = Arc::clone(&lines);
        let reader = thread::spawn(move || {
            for line in BufReader::new(output).split(b'\n').map_while(Result::ok) {
                collected.lock().unwrap().push(String::from_utf8_lossy(&line).into_owned());
            }
        });
        Self { name, child: Mutex::new(child), lines, reader }
    }

    /// Starts a server, and waits until it accepts connections.
    #[track_caller]
    pub fn serve(command: &mut Command, address: SocketAddr) -> Self {
        let process = Self::spawn(command);
        wait_until(&format!("{} to listen", process.name), || {
            assert!(process.is_running(), "{} has exited", process.name);
            TcpStream::connect(address).is_ok()
        });
        process
    }

    /// The process ID.
    pub fn id(&self) -> u32 {
        self.child.lock().unwrap().id()
    }

    /// Every line so far.
    pub fn lines(&self) -> Vec<String> {
        self.lines.lock().unwrap().clone()
    }

    /// Whether it has not exited yet.
    pub fn is_running(&self) -> bool {
        self.exit_status().is_none()
    }

    /// Sends a signal, unless the process has exited.
    pub fn signal(&self, signal: Signal) {
        let mut child = self.child.lock().unwrap();
        if child.try_wait().unwrap().is_none() {
            kill_process(Pid::from_child(&child), signal).unwrap();
        }
    }

    /// Waits for the exit, and for the last line.
    #[track_caller]
    pub fn wait(&self) -> ExitStatus {
        let status = wait_for(&format!("{} to exit", self.name), || self.exit_status());
        wait_until("the end of the output", || self.reader.is_finished());
        status
    }

    /// Resident memory in bytes.
    pub fn resident_memory(&self) -> u64 {
        self.memory("VmRSS:")
    }

    /// The most resident memory so far, in bytes.
    pub fn peak_memory(&self) -> u64 {
        self.memory("VmHWM:")
    }

    fn memory(&self, label: &str) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.id())).unwrap();
        let value = status.lines().find_map(|line| line.strip_prefix(label)).unwrap();
        value.trim().trim_end_matches(" kB").parse::<u64>().unwrap() * 1024
    }

    fn exit_status(&self) -> Option<ExitStatus> {
        self.child.lock().unwrap().try_wait().unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // SIGTERM first, so that a server takes its workers with it.
        self.signal(Signal::TERM);
        let asked = Instant::now();
        while (self.is_running() || !self.reader.is_finished()) && asked.elapsed() < TIME_TO_LEAVE {
            thread::sleep(Duration::from_millis(2));
        }
        self.signal(Signal::KILL);
        let _ = self.child.lock().unwrap().wait();
        if thread::panicking() {
            let lines = self.lines();
            let last = &lines[lines.len().saturating_sub(LINES_SHOWN_ON_FAILURE)..];
            eprintln!("--- last lines of {} ---\n{}", self.name, last.join("\n"));
        }
    }
}
