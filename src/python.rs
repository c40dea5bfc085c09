//! The native half of the Python package. The other half, in python/rainmerge, turns objects into flags and
//! results into xarray and pandas.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::atomic::Ordering;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArrayDyn};
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};

use crate::cli::embedded::{self, Held, Listener, chain};
use crate::formats::HeldValues;
use crate::model::{LinkReading, Reading};

pyo3::create_exception!(
    rainmerge,
    OptionError,
    PyValueError,
    "An option is unknown, or its value is wrong."
);
pyo3::create_exception!(
    rainmerge,
    InputError,
    PyValueError,
    "The input cannot be read, or gives no result."
);

/// How soon Ctrl-C is noticed.
const POLL: Duration = Duration::from_millis(50);

/// What every function takes.
#[derive(FromPyObject)]
struct Call {
    flags: Vec<String>,
    /// By file, a function from a variable's name and its indices to the values there.
    held: HashMap<PathBuf, Py<PyAny>>,
    /// 0 is one for each core.
    threads: usize,
    /// It is given the count of steps done and of all steps.
    progress: Py<PyAny>,
    warn: Py<PyAny>,
}

fn held_values(function: Py<PyAny>) -> HeldValues {
    HeldValues::new(move |variable, indices| {
        let fetch = |python: Python<'_>| {
            let values = function.bind(python).call1((variable, indices.to_vec()))?;
            PyResult::Ok(
                values
                    .extract::<PyReadonlyArrayDyn<'_, f32>>()?
                    .as_array()
                    .to_owned(),
            )
        };
        let fetched = Python::try_attach(|python| fetch(python).map_err(|error| error.to_string()));
        Ok(fetched.ok_or("Python is shutting down")??)
    })
}

fn exception(error: &anyhow::Error) -> PyErr {
    if let Some(wrong) = error.downcast_ref::<clap::Error>() {
        return OptionError::new_err(wrong.to_string());
    }
    match error
        .chain()
        .find_map(|cause| cause.downcast_ref::<std::io::Error>())
    {
        Some(cause) => std::io::Error::new(cause.kind(), chain(error)).into(),
        None => InputError::new_err(chain(error)),
    }
}

impl Call {
    /// The work has threads of its own, so this one is free to run signal handlers. After one has raised an
    /// exception, the work ends with the step that it is in.
    fn run<T: Send + 'static>(
        self,
        python: Python<'_>,
        work: fn(&[String], Held) -> anyhow::Result<T>,
    ) -> PyResult<T> {
        let held = self
            .held
            .into_iter()
            .map(|(path, function)| (path, held_values(function)))
            .collect();
        // The global pool would not survive a fork.
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(self.threads)
            .panic_handler(drop)
            .build();
        let pool = pool.map_err(|error| PyRuntimeError::new_err(error.to_string()))?;
        let listener = Arc::new(Listener::default());
        let (sender, mut receiver) = mpsc::channel();
        let flags = self.flags;
        let of_the_work = listener.clone();
        pool.spawn(move || drop(sender.send(of_the_work.overhear(|| work(&flags, held)))));

        let mut told = (0, 0);
        let mut wait = || loop {
            let waiting = &mut receiver;
            let outcome = python.detach(move || waiting.recv_timeout(POLL));
            python.check_signals()?;
            for warning in listener.take_warnings() {
                self.warn.call1(python, (warning,))?;
            }
            if std::mem::replace(&mut told, listener.progress()) != told {
                self.progress.call1(python, told)?;
            }
            match outcome {
                Ok(outcome) => return outcome.map_err(|error| exception(&error)),
                Err(mpsc::RecvTimeoutError::Timeout) => {}
                Err(mpsc::RecvTimeoutError::Disconnected) => {
                    return Err(PyRuntimeError::new_err(
                        "rainmerge has failed; standard error has the cause",
                    ));
                }
            }
        };
        let outcome = wait();
        listener.is_stopped.store(true, Ordering::Relaxed);
        outcome
    }
}

type Values<'py> = Bound<'py, PyArray1<f32>>;

/// A NetCDF file of one row, all rows' coordinates, and the fields.
type InMemory<'py> = (Bound<'py, PyBytes>, Vec<f64>, [Values<'py>; 3]);

fn handed_over(python: Python<'_>, merged: embedded::Merged) -> InMemory<'_> {
    let fields = merged.fields.map(|values| values.into_pyarray(python));
    (PyBytes::new(python, &merged.outline), merged.y, fields)
}

#[pyfunction]
fn merge_in_memory(python: Python<'_>, call: Call) -> PyResult<InMemory<'_>> {
    Ok(handed_over(
        python,
        call.run(python, embedded::merge_in_memory)?,
    ))
}

#[pyfunction]
fn merge_to_file(python: Python<'_>, call: Call) -> PyResult<()> {
    call.run(python, embedded::merge_to_file)
}

#[pyfunction]
fn nowcast_in_memory(python: Python<'_>, call: Call) -> PyResult<InMemory<'_>> {
    Ok(handed_over(
        python,
        call.run(python, embedded::nowcast_in_memory)?,
    ))
}

#[pyfunction]
fn nowcast_to_file(python: Python<'_>, call: Call) -> PyResult<()> {
    call.run(python, embedded::nowcast_to_file)
}

#[pyfunction]
fn verify(python: Python<'_>, call: Call) -> PyResult<()> {
    call.run(python, embedded::verify)
}

/// The outline, each scan's start and end in Unix seconds, the unit and the values.
type Scans<'py> = (
    Bound<'py, PyBytes>,
    Vec<[i64; 2]>,
    &'static str,
    Values<'py>,
);

#[pyfunction]
fn scans(python: Python<'_>, call: Call) -> PyResult<Scans<'_>> {
    let scans = call.run(python, |flags, _| embedded::scans(flags))?;
    let bounds = scans
        .periods
        .iter()
        .map(|period| [period.start.timestamp(), period.end.timestamp()]);
    Ok((
        PyBytes::new(python, &scans.outline),
        bounds.collect(),
        scans.unit,
        scans.values.into_pyarray(python),
    ))
}

/// By column. Times and periods are in seconds, and a missing number is NaN.
fn table<'py>(python: Python<'py>, readings: &[&Reading]) -> PyResult<Bound<'py, PyDict>> {
    let numbers = |of: fn(&Reading) -> Option<f64>| {
        let values = readings
            .iter()
            .map(|reading| of(reading).unwrap_or(f64::NAN));
        Vec::from_iter(values).into_pyarray(python)
    };
    let texts = |of: fn(&Reading) -> Option<String>| {
        Vec::from_iter(readings.iter().map(|reading| of(reading)))
    };
    let table = PyDict::new(python);
    table.set_item("station", texts(|own| Some(own.station.name.clone())))?;
    table.set_item("lon", numbers(|own| Some(own.station.place.lon)))?;
    table.set_item("lat", numbers(|own| Some(own.station.place.lat)))?;
    table.set_item(
        "time",
        numbers(|own| Some(own.period.end.timestamp() as f64)),
    )?;
    table.set_item(
        "period",
        numbers(|own| Some(own.period.length().seconds() as f64)),
    )?;
    table.set_item("value", numbers(|own| own.depth_mm))?;
    table.set_item("error_sd", numbers(|own| own.error_sd_mm))?;
    table.set_item("network", texts(|own| own.network.clone()))?;
    table.set_item(
        "temperature",
        numbers(|own| own.conditions.temperature_c.map(f64::from)),
    )?;
    table.set_item(
        "wind",
        numbers(|own| own.conditions.wind_m_s.map(f64::from)),
    )?;
    table.set_item(
        "gauge_type",
        texts(|own| Some(own.conditions.gauge_type?.to_string())),
    )?;
    Ok(table)
}

#[pyfunction]
fn readings(python: Python<'_>, call: Call) -> PyResult<Bound<'_, PyDict>> {
    let readings = call.run(python, |flags, _| embedded::readings(flags))?;
    table(python, &Vec::from_iter(&readings))
}

#[pyfunction]
fn link_readings(python: Python<'_>, call: Call) -> PyResult<Bound<'_, PyDict>> {
    let links: Vec<LinkReading> = call.run(python, |flags, _| embedded::link_readings(flags))?;
    let table = table(
        python,
        &Vec::from_iter(links.iter().map(|link| &link.reading)),
    )?;
    table.set_item(
        "lon_b",
        Vec::from_iter(links.iter().map(|link| link.far_end.lon)),
    )?;
    table.set_item(
        "lat_b",
        Vec::from_iter(links.iter().map(|link| link.far_end.lat)),
    )?;
    Ok(table)
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{
        InputError, OptionError, link_readings, merge_in_memory, merge_to_file, nowcast_in_memory,
        nowcast_to_file, readings, scans, verify,
    };
}
