//! A profile's time in the formats of other tools.

use std::collections::BTreeMap;
use std::io;
use std::time::{Duration, SystemTime};

use fxprof_processed_profile as firefox;
use inferno::flamegraph;
use unstack_runtime::sampler::PERIOD_NANOSECONDS;

use super::Profile;

impl Profile {
    /// One line for each distinct stack, with its microseconds.
    pub fn folded_stacks(&self) -> String {
        let mut stacks: BTreeMap<String, u64> = BTreeMap::new();
        for sample in &self.time {
            let mut names: Vec<&str> = sample.stack.iter().map(|frame| &*self.rows[frame.row].name).collect();
            // A recursion is one frame, however deep it was.
            names.dedup();
            *stacks.entry(names.join(";")).or_default() += sample.weight;
        }
        stacks.into_iter().map(|(stack, nanoseconds)| format!("{stack} {}\n", nanoseconds / 1000)).collect()
    }

    /// As SVG. Without samples it is a picture that says so.
    pub fn flame_graph(&self, title: &str) -> io::Result<Vec<u8>> {
        let mut options = flamegraph::Options::default();
        options.title = title.to_owned();
        options.count_name = "µs".to_owned();
        options.deterministic = true;
        let folded =
            if self.time.is_empty() { "[too short to sample] 1".to_owned() } else { self.folded_stacks() };
        let mut svg = Vec::new();
        flamegraph::from_lines(&mut options, folded.lines(), &mut svg).map_err(io::Error::other)?;
        Ok(svg)
    }

    /// As the JSON that the Firefox Profiler opens. Its time line is CPU time.
    pub fn firefox_profile(&self, title: &str) -> io::Result<Vec<u8>> {
        let mut profile = firefox::Profile::new(
            title,
            SystemTime::now().into(),
            Duration::from_nanos(PERIOD_NANOSECONDS).into(),
        );
        let at = firefox::Timestamp::from_nanos_since_reference;
        let process = profile.add_process(title, 1, at(0));
        let thread = profile.add_thread(process, 1, at(0), true);
        let program = profile.add_category("Program", firefox::CategoryColor::Blue);
        let runtime = profile.add_category("Runtime", firefox::CategoryColor::Orange);
        let mut elapsed = 0;
        for sample in &self.time {
            let frames: Vec<firefox::FrameInfo> = (sample.stack.iter())
                .map(|frame| firefox::FrameInfo {
                    frame: firefox::Frame::Label(profile.intern_string(&self.rows[frame.row].name)),
                    category_pair: if frame.address.is_some() { program } else { runtime }.into(),
                    flags: firefox::FrameFlags::empty(),
                })
                .collect();
            let stack = profile.intern_stack_frames(thread, frames.into_iter());
            elapsed += sample.weight;
            profile.add_sample(thread, at(elapsed), stack, firefox::CpuDelta::from_nanos(sample.weight), 1);
        }
        Ok(serde_json::to_vec(&profile)?)
    }
}
