//! `samlward init`

mod draft;
mod gateway;
mod keys;
mod provider;
mod questions;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use clap::Args;
use clap::builder::PossibleValuesParser;
use jiff::Timestamp;
use samlward_gate::AppSettings;

use self::draft::Draft;
use self::provider::Provider;
use super::new_file;
use super::options::Options;
use super::output::{self, escaped};
use crate::config::{Config, Gateway, Purpose};
use crate::failure::Failure;

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    site: Site,
    /// Write only sp.crt, sp.key and secret, for replicas to share [default: keys]
    #[arg(long, value_name = "DIR", num_args = 0..=1, default_missing_value = "keys")]
    #[arg(conflicts_with_all = ["Site", "gateway"])]
    keys: Option<PathBuf>,
    /// Write nothing, and print this gateway's forward-auth settings for the configuration
    #[arg(long, value_name = "NAME", conflicts_with = "Site")]
    gateway: Option<Gateway>,
}

/// What a first configuration is made from.
#[derive(Args)]
struct Site {
    /// The IdP's metadata
    #[arg(long, value_name = "FILE_OR_URL")]
    metadata: Option<String>,
    /// What people type to reach the app, such as https://wiki.example.com
    #[arg(long, value_name = "URL")]
    public_url: Option<String>,
    /// Where the app listens, such as http://127.0.0.1:3000
    #[arg(long, value_name = "URL")]
    upstream: Option<String>,
    /// Use this IdP's settings and field names
    #[arg(long, value_name = "NAME", ignore_case = true)]
    #[arg(value_parser = PossibleValuesParser::new(Provider::names()))]
    provider: Option<String>,
    /// The IdP's entity ID, if the metadata describes several
    #[arg(long, value_name = "ID")]
    entity_id: Option<String>,
    /// The IdP's sign-in URL, if the metadata has none
    #[arg(long, value_name = "URL")]
    sso_url: Option<String>,
    /// Where samlward is to listen [default: 127.0.0.1:8080]
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<SocketAddr>,
}

pub fn run(arguments: Arguments, options: &Options) -> Result<(), Failure> {
    options.refuse(&["--json"])?;
    if let Some(folder) = arguments.keys {
        return keys::write(&folder, &options.config);
    }
    if let Some(gateway) = arguments.gateway {
        let config = options.load(Purpose::Administer)?;
        return output::print(gateway::run(gateway, &config, options.one_app(&config)?)?);
    }
    write_configuration(arguments.site, options)
}

fn write_configuration(mut site: Site, options: &Options) -> Result<(), Failure> {
    let path = &options.config;
    new_file::check_absent(path)?;
    let answers = questions::complete(&mut site)?;
    let provider = site.provider.as_deref().and_then(Provider::named);
    let draft = Draft::new(&answers, &site, provider, options)?;
    let config = draft.check(path)?;
    new_file::write(path, &draft.text, new_file::READABLE)?;

    let app = options.one_app(&config)?;
    output::print(format!(
        "Wrote {}.\n\n{}\n{}",
        escaped(path.display()),
        provider::instructions(provider, app),
        next_steps(&config, app)
    ))?;
    for warning in config.warnings(Timestamp::now()) {
        output::tell(format!("warning: {}", escaped(warning)));
    }
    Ok(())
}

fn next_steps(config: &Config, app: &AppSettings) -> String {
    let flag = match &config.path {
        path if path == Path::new("proxy.yaml") => String::new(),
        path => format!(" --config {}", shell_word(path)),
    };
    let (listen, url) = (config.process.listen, app.url.as_written());
    let mut steps = vec![format!("Run: samlward serve{flag}")];
    if app.url.is_https() {
        steps.push(format!(
            "Have whatever serves {} pass requests on to http://{listen}, or add `tls` to the file.",
            app.url.origin()
        ));
    } else if draft::loopback_port(url) != Some(listen.port()) {
        steps.push(format!("See that {} leads to {listen}.", app.url.origin()));
    }
    steps.push(format!(
        "Open {url}/saml/sso to sign in, and {url}/saml/userinfo to see who you are."
    ));
    steps.push("Let nothing but samlward reach the app, which believes its headers.".to_owned());
    let rows = steps.into_iter().zip(1..).map(|(step, number)| [format!("{number}."), step]);
    format!("Then:\n{}", output::table("  ", rows))
}

/// A path as it must be typed in a shell.
fn shell_word(path: &Path) -> String {
    let text = escaped(path.display());
    if text.chars().all(|c| c.is_alphanumeric() || "/._-".contains(c)) {
        text
    } else {
        format!("'{}'", text.replace('\'', r"'\''"))
    }
}
