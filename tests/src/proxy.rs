//! The real binary, with its configuration and state in a temporary folder.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::Command;
use std::sync::{Arc, Mutex};
use std::{env, fs};

use samlward_fixtures::keys;
use serde_json::Value;
use serde_yaml::Value as Yaml;
use tempfile::TempDir;

use crate::{Client, Finished, Process, Signal, free_address, run, wait_for};

const CONFIG: &str = "proxy.yaml";

/// `$SAMLWARD_BIN`, or the `samlward` that was built beside this test.
pub fn binary() -> PathBuf {
    let beside = || env::current_exe().unwrap().ancestors().nth(2).unwrap().join("samlward");
    let path = env::var_os("SAMLWARD_BIN").map_or_else(beside, PathBuf::from);
    path.canonicalize().unwrap_or_else(|_| {
        panic!("{} is missing: run `cargo build --workspace`, or set SAMLWARD_BIN", path.display())
    })
}

/// One `samlward serve`, which can be stopped and started again on the same port and state.
pub struct Proxy {
    /// The plain listener.
    pub address: SocketAddr,
    environment: Mutex<BTreeMap<String, String>>,
    runs: Mutex<Vec<Arc<Process>>>,
    folder: TempDir,
}

impl Proxy {
    /// Not started yet. `yaml` is laid over a free port, one thread, JSON logs, and keys that all
    /// proxies share, so that any two can be replicas. `keys: null` has them generated.
    pub fn new(yaml: &str) -> Self {
        let (address, folder) = (free_address(), TempDir::with_prefix("samlward-").unwrap());
        let proxy = Self { address, folder, environment: Mutex::default(), runs: Mutex::default() };
        keys::sp().write(proxy.folder.path(), "sp");
        proxy.write("secret", "a secret for tests, of more than 32 bytes");
        let keys = "keys: {saml: [{cert: sp.crt, key: sp.key}], secret: secret}";
        proxy
            .write(CONFIG, format!("listen: {address}\nthreads: 1\nlog: {{format: json}}\n{keys}"));
        proxy.configure(yaml);
        proxy
    }

    /// Lays `yaml` over `proxy.yaml`: maps merge, `null` removes a key, and all else replaces.
    #[track_caller]
    pub fn configure(&self, yaml: &str) -> &Self {
        let mut config = self.config();
        let changes: Yaml =
            serde_yaml::from_str(yaml).unwrap_or_else(|error| panic!("{error}: {yaml}"));
        if !changes.is_null() {
            merge(&mut config, changes);
        }
        self.write(CONFIG, serde_yaml::to_string(&config).unwrap())
    }

    /// Puts a file beside the configuration, in one step.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        let (path, draft) = (self.path(name), self.path(".draft"));
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&draft, content).unwrap();
        fs::rename(draft, path).unwrap();
        self
    }

    /// The full path of a file beside the configuration, such as `state/samlward.db`.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Sets a variable for every later start and command.
    pub fn env(&self, name: &str, value: &str) -> &Self {
        self.environment.lock().unwrap().insert(name.to_owned(), value.to_owned());
        self
    }

    /// `samlward`, in the configuration's folder and with its environment.
    pub fn command(&self) -> Command {
        let mut command = Command::new(binary());
        command.current_dir(self.folder.path()).envs(&*self.environment.lock().unwrap());
        command
    }

    /// Runs a command such as `["accounts", "list", "--json"]` on this configuration.
    pub fn cli(&self, arguments: &[&str]) -> Finished {
        run(self.command().args(arguments))
    }

    /// Starts serving, and waits until it is ready.
    #[track_caller]
    pub fn start(&self) -> &Self {
        self.start_with(self.command().arg("serve"))
    }

    /// Like [`Self::start`], with a command that wraps `samlward serve`.
    #[track_caller]
    pub fn start_with(&self, command: &mut Command) -> &Self {
        let process = Arc::new(Process::spawn(command.current_dir(self.folder.path())));
        self.runs.lock().unwrap().push(Arc::clone(&process));
        wait_for("samlward to be ready", || {
            assert!(process.is_running(), "samlward has exited");
            let is_ready =
                |line: &String| line.split(|c: char| !c.is_alphabetic()).any(|it| it == "ready");
            process.lines().into_iter().find(is_ready)
        });
        self
    }

    /// The latest run: for signals, its exit status, its memory and its lines as text.
    #[track_caller]
    pub fn process(&self) -> Arc<Process> {
        self.runs.lock().unwrap().last().cloned().expect("the proxy was never started")
    }

    /// `kill -9`, and waits until it is gone.
    pub fn kill(&self) -> &Self {
        self.process().signal(Signal::KILL);
        self.process().wait();
        self
    }

    /// `kill -9`, then a new start on the same port and state.
    #[track_caller]
    pub fn restart(&self) -> &Self {
        self.kill().start()
    }

    /// The address that the latest run logged for `tls`, `status` or `forward_auth`.
    #[track_caller]
    pub fn listener(&self, name: &str) -> SocketAddr {
        let lines = self.logs_with(&[("message", "listening"), ("listener", name)]);
        let line = lines.last().unwrap_or_else(|| panic!("there is no {name} listener"));
        line["address"].as_str().unwrap().parse().unwrap()
    }

    /// A client without cookies, whose paths are relative to the first app's `public_url`.
    pub fn client(&self) -> Client {
        let config = self.config();
        let app = config["apps"].as_mapping().and_then(|apps| apps.values().next());
        Client::new(app.and_then(|app| app["public_url"].as_str()).unwrap(), self.address)
    }

    /// The JSON log lines of all runs so far.
    pub fn logs(&self) -> Vec<Value> {
        let lines: Vec<_> = self.runs.lock().unwrap().iter().flat_map(|run| run.lines()).collect();
        lines.iter().filter_map(|line| serde_json::from_str(line).ok()).collect()
    }

    /// Those that have all these fields. A number or boolean is compared as its text.
    pub fn logs_with(&self, fields: &[(&str, &str)]) -> Vec<Value> {
        let is = |value: &Value, wanted: &str| match value {
            Value::String(text) => text == wanted,
            other => wanted.parse::<Value>().is_ok_and(|it| it == *other),
        };
        let mut lines = self.logs();
        lines.retain(|line| fields.iter().all(|(name, wanted)| is(&line[name], wanted)));
        lines
    }

    /// Waits for the first line that has all these fields.
    #[track_caller]
    pub fn wait_log(&self, fields: &[(&str, &str)]) -> Value {
        self.wait_logs(1, fields).swap_remove(0)
    }

    /// Waits until at least `count` lines have all these fields.
    #[track_caller]
    pub fn wait_logs(&self, count: usize, fields: &[(&str, &str)]) -> Vec<Value> {
        wait_for(&format!("{count} log line(s) with {fields:?}"), || {
            Some(self.logs_with(fields)).filter(|lines| lines.len() >= count)
        })
    }

    fn config(&self) -> Yaml {
        serde_yaml::from_str(&fs::read_to_string(self.path(CONFIG)).unwrap()).unwrap()
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        let runs = self.runs.lock().unwrap();
        runs.iter().for_each(|run| run.signal(Signal::KILL));
        // A panic ends only its own task, so a test could otherwise pass over one.
        let panic = runs.iter().flat_map(|run| run.lines()).find(|it| it.contains("panicked at"));
        assert!(std::thread::panicking() || panic.is_none(), "the proxy: {panic:?}");
    }
}

fn merge(base: &mut Yaml, changes: Yaml) {
    match (base, changes) {
        (Yaml::Mapping(base), Yaml::Mapping(changes)) => {
            for (key, value) in changes {
                if value.is_null() {
                    base.shift_remove(&key);
                } else {
                    merge(base.entry(key).or_insert(Yaml::Null), value);
                }
            }
        }
        (base, changes) => *base = changes,
    }
}
