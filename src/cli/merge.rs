//! `rainmerge merge`: the service's engine on files.

use std::collections::BTreeMap;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use tempfile::NamedTempFile;

use super::files::{InputFiles, StepRange, StepSource};
use super::options::FileSettings;
use super::terminal::{print, progress, warn_each};
use crate::formats::FieldWriter;
use crate::merge::{History, StepInputs, merge_step};
use crate::model::{Product, format_time};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    files: InputFiles,
    /// The NetCDF file to write
    #[arg(long, value_name = "FILE.nc")]
    out: PathBuf,
    /// Also write each step's full account, one JSON object a line
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    #[command(flatten)]
    range: StepRange,
    #[command(flatten)]
    settings: FileSettings,
}

/// A file that takes its name only when it is complete, so a failed run never leaves half a result.
pub struct Output<'a> {
    path: &'a Path,
    draft: NamedTempFile,
}

impl<'a> Output<'a> {
    pub fn create(path: &'a Path) -> Result<Self> {
        if path.exists() && !path.is_file() {
            bail!("{} is not a regular file", path.display());
        }
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let draft =
            tempfile::Builder::new().prefix(".rainmerge-").make_in(folder, |path| std::fs::File::create_new(path));
        Ok(Self { path, draft: draft.with_context(|| format!("cannot write {}", path.display()))? })
    }

    pub fn writer(&self) -> BufWriter<&std::fs::File> {
        BufWriter::new(self.draft.as_file())
    }

    pub fn keep(self) -> Result<()> {
        self.draft.persist(self.path).map(drop).with_context(|| format!("cannot write {}", self.path.display()))
    }
}

pub fn run(arguments: Arguments) -> Result<()> {
    let domain = arguments.settings.resolve()?;
    let settings = domain.options.settings().map_err(anyhow::Error::msg)?;
    let mut source = StepSource::open(arguments.files, &arguments.range, &domain)?;
    let grid = source.grid.clone();
    let (out, report) = (Output::create(&arguments.out)?, arguments.report.as_deref().map(Output::create).transpose()?);
    let mut writer = FieldWriter::for_products(out.writer(), &grid, 0..grid.height(), None)?;

    let (mut history, mut tally) = (History::default(), Tally::default());
    let bar = progress(source.steps_left(), "steps");
    while let Some(step) = source.next_step()? {
        let inputs = StepInputs { period: step.period, grid: &grid, scans: &step.scans, readings: &step.readings };
        match merge_step(&settings, &inputs, &history) {
            Ok(merged) => {
                writer
                    .add_product(&merged.product)
                    .with_context(|| format!("cannot write {}", arguments.out.display()))?;
                report.iter().try_for_each(|report| write_report(report, &merged.product))?;
                tally.add(&merged.product);
                history.record(step.period.end, merged.statistics);
            }
            Err(why) => tally.skipped.push(format!("{}: no product: {why}", format_time(step.period.end))),
        }
        bar.inc(1);
    }
    bar.finish_and_clear();
    warn_each("step", &tally.skipped);
    warn_each("step", &tally.fallbacks);
    if tally.methods.is_empty() {
        bail!("no step gave a product; check --step and --offset against `rainmerge inspect`");
    }
    drop(writer.finish()?);
    out.keep()?;
    report.map(Output::keep).transpose()?;
    let methods = tally.methods.iter().map(|(method, steps)| format!("{steps} by {method}")).collect::<Vec<_>>();
    print(format_args!("wrote {}; steps: {}", arguments.out.display(), methods.join(", ")));
    Ok(())
}

fn write_report(output: &Output<'_>, product: &Product) -> Result<()> {
    let mut line = serde_json::to_value(&product.report)?;
    line["gauges"] = serde_json::to_value(&product.gauges)?;
    let mut writer = output.writer();
    writeln!(writer, "{line}")?;
    Ok(writer.flush()?)
}

#[derive(Default)]
struct Tally {
    methods: BTreeMap<String, usize>,
    fallbacks: Vec<String>,
    skipped: Vec<String>,
}

impl Tally {
    fn add(&mut self, Product { report, .. }: &Product) {
        *self.methods.entry(report.method.to_string()).or_default() += 1;
        if report.reason.is_some() {
            self.fallbacks.push(format!(
                "{}: used {}: {}",
                format_time(report.time),
                report.method,
                report.remarks().join("; ")
            ));
        }
    }
}
