//! Runs the stages that are on, each with its own past.

use super::STAGES;
use super::memory::PreparationMemory;
use super::prepared::Prepared;
use super::stage::{AnyPast, AnyStage, Context, Lesson, Switches};
use crate::model::Stage;

pub struct Pipeline {
    stages: Vec<&'static dyn AnyStage>,
    carries_over: bool,
}

/// The new past of each stage that ran, in their order.
pub struct NewPasts(Vec<AnyPast>);

impl Pipeline {
    pub fn of(switches: &Switches<'_>) -> Self {
        let all = STAGES.iter().copied();
        Self {
            stages: all.filter(|stage| stage.is_on(switches)).collect(),
            carries_over: switches.has(Stage::CarryOver),
        }
    }

    pub fn run(
        &self,
        context: &Context<'_>,
        prepared: &mut Prepared,
        before: &PreparationMemory,
    ) -> NewPasts {
        let mut pasts = Vec::new();
        for &stage in &self.stages {
            pasts.push(stage.run(context, prepared, self.past_of(stage, before)));
        }
        NewPasts(pasts)
    }

    /// A stage that is off, or that is given no past, leaves its part as it is.
    pub fn memory_after(
        &self,
        before: &PreparationMemory,
        NewPasts(pasts): NewPasts,
        lesson: Lesson<'_>,
    ) -> PreparationMemory {
        let mut memory = before.clone();
        for (&stage, mut past) in self.stages.iter().zip(pasts) {
            if self.remembers(stage) {
                stage.learn(lesson, before.get(stage), &mut past);
                memory.set(stage, past);
            }
        }
        memory
    }

    fn remembers(&self, stage: &dyn AnyStage) -> bool {
        self.carries_over || !stage.needs_carry_over()
    }

    fn past_of<'a>(
        &self,
        stage: &dyn AnyStage,
        before: &'a PreparationMemory,
    ) -> Option<&'a AnyPast> {
        before.get(stage).filter(|_| self.remembers(stage))
    }
}
