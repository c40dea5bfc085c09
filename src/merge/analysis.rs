//! From the radar's sum and the observations to a field with members, and what that teaches.

use super::ensemble::{self, Ensemble, EnsembleSettings};
use super::estimate::Outcome;
use super::extremes::{self, Extremes};
use super::methods::{Declined, Problem};
use super::observe::{Observation, Paired};
use super::plan::Plan;
use super::prepare::{
    Advection, Answer, Context, CrossCheck, Lesson, NewPasts, Prepared, false_rain_share,
};
use super::rolling::Rolling;
use super::state::{Memory, State};
use crate::model::Verdict;

pub struct Analysis {
    pub prepared: Prepared,
    pub rolling: Rolling,
    pub outcome: Outcome,
    pub ensemble: Ensemble,
    pub extremes: Extremes,
}

/// What every analysis of one step starts from.
pub struct Analyst<'a> {
    pub ensemble: &'a EnsembleSettings,
    pub plan: &'a Plan<'a>,
    pub context: Context<'a>,
    pub before: &'a State,
}

impl Analyst<'_> {
    /// Later steps learn from what was known at the time, so hindsight changes no step but those that it concerns.
    pub fn run(&self, paired: Paired) -> Result<(Analysis, State), Declined> {
        let verdicts = &that_matter(self.context.inputs.verdicts, &paired.gauges());
        if verdicts.is_empty() {
            return self.run_once(&paired);
        }
        let without_members = Analyst {
            ensemble: &EnsembleSettings::default(),
            ..*self
        };
        let (_, state) = without_members.run_once(&paired)?;
        let context = Context {
            verdicts,
            ..self.context
        };
        let with_hindsight = Analyst { context, ..*self }.run_once(&paired);
        let (analysis, _) = with_hindsight.or_else(|_| self.run_once(&paired))?;
        Ok((analysis, state))
    }

    /// Where it is not known which feed is wrong, the step is analysed without each in turn.
    fn run_once(&self, paired: &Paired) -> Result<(Analysis, State), Declined> {
        let (prepared, pasts) = self.prepare(paired, Answer::Likelier);
        let probabilities = prepared.feed_faults.iter().map(|fault| fault.probability);
        let probability = probabilities.fold(1.0, f64::min);
        let mut analysis = self.analyse(prepared)?;
        let mut state = self.state_after(&analysis, pasts, paired);
        if probability < 1.0 {
            if let Ok(other) = self.analyse(self.prepare(paired, Answer::Other).0) {
                ensemble::mix_in(
                    (
                        &mut analysis.outcome.estimate.surface,
                        &mut analysis.ensemble.members,
                    ),
                    probability as f32,
                    (&other.outcome.estimate.surface, &other.ensemble.members),
                );
            }
            state = self.state_in_doubt(&state.memory);
        }
        Ok((analysis, state))
    }

    fn prepare(&self, paired: &Paired, answer: Answer) -> (Prepared, NewPasts) {
        let mut prepared = Prepared::new(paired.clone());
        let context = Context {
            answer,
            ..self.context
        };
        let before = &self.before.memory.preparation;
        let pasts = self.plan.pipeline.run(&context, &mut prepared, before);
        (prepared, pasts)
    }

    fn analyse(&self, prepared: Prepared) -> Result<Analysis, Declined> {
        let Self { plan, before, .. } = *self;
        let (inputs, paired) = (self.context.inputs, &prepared.paired);
        let settings = plan.for_methods;
        let rolling = Rolling::new(
            inputs.period,
            &paired.gauges(),
            settings.box_cox,
            settings.shapes(),
            &before.statistics,
        );
        let problem = Problem {
            settings,
            grid: inputs.grid,
            period: inputs.period,
            radar: paired.radar(),
            background: prepared.background.as_ref(),
            observations: paired.observations(),
            false_rain_share: false_rain_share(&paired.gauge_reports),
            rolling: &rolling,
            stations: &before.memory.stations,
            memory: &before.memory.methods,
        };
        let mut outcome = plan.estimation.run(&problem, prepared.bias)?;
        let field = &mut outcome.estimate;
        if plan.checks_health && plan.limits.uses_gauges {
            extremes::widen_to_gauges(self.context.plane, &paired.gauges(), &mut field.surface);
        }
        let persistence = &before.memory.persistence;
        let mut ensemble = ensemble::generate(&problem, field, self.ensemble, persistence);
        let extremes = extremes::restore(
            inputs,
            &prepared,
            plan.limits,
            &mut field.surface,
            &mut ensemble,
        );
        ensemble::round(&mut ensemble.members, inputs.period.length());
        Ok(Analysis {
            prepared,
            rolling,
            outcome,
            ensemble,
            extremes,
        })
    }

    /// Either feed may be wrong, so nothing is learnt but how the dispute stands.
    fn state_in_doubt(&self, learnt: &Memory) -> State {
        let mut state = self
            .before
            .clone()
            .passing_over(self.context.inputs.period.end);
        let own = state
            .memory
            .preparation
            .with::<CrossCheck>(&learnt.preparation);
        state.memory.preparation = own.with::<Advection>(&learnt.preparation);
        state
    }

    /// What the analysis has taught. `observed` has all gauges, also those that were left out.
    fn state_after(&self, analysis: &Analysis, pasts: NewPasts, observed: &Paired) -> State {
        let heard = observed
            .gauges()
            .iter()
            .map(|own| own.name.clone())
            .collect();
        let period = self.context.inputs.period;
        let State { statistics, memory } = self.before;
        let (prepared, field) = (&analysis.prepared, &analysis.outcome.estimate);
        let withheld = &field.gauges.withheld;
        let lesson = Lesson { prepared, withheld };
        State {
            statistics: statistics.after(period.end, analysis.rolling.pools.current.clone()),
            memory: Memory {
                preparation: self
                    .plan
                    .pipeline
                    .memory_after(&memory.preparation, pasts, lesson),
                stations: memory
                    .stations
                    .after(period.end, heard, &prepared.paired.gauges()),
                methods: memory.methods.updated_by(&field.memory),
                persistence: memory.persistence.after(
                    period,
                    prepared.paired.observations(),
                    withheld,
                ),
                ..Memory::default()
            },
        }
    }
}

/// Each costs the step a revision, which a gauge that was all but right is not worth.
fn that_matter(verdicts: &[Verdict], gauges: &[&Observation]) -> Vec<Verdict> {
    const MIN_MISS_MM: f64 = 0.5;
    let has_spoilt = |verdict: &&Verdict| {
        let gauge = gauges.iter().find(|own| own.name == verdict.station);
        gauge.is_some_and(|own| {
            own.radar_mm
                .is_none_or(|mm| (own.depth_mm - mm).abs() >= MIN_MISS_MM)
        })
    };
    verdicts.iter().filter(has_spoilt).cloned().collect()
}
