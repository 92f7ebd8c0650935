//! A sketch for each key. A key is its CSV fields, each with a comma after it; no keys make it empty.

use std::collections::HashMap;

use anyhow::Result;
use hll_core::Sketch;

#[derive(Default)]
pub struct Groups(HashMap<String, Sketch>);

impl Groups {
    pub fn single(sketch: Sketch) -> Self {
        Self(HashMap::from([(String::new(), sketch)]))
    }

    /// Runs `change` on a key's sketch, which starts as a copy of `blank`.
    #[inline]
    pub fn update<R>(
        &mut self,
        key: &str,
        blank: &Sketch,
        change: impl FnOnce(&mut Sketch) -> R,
    ) -> R {
        match self.0.get_mut(key) {
            Some(sketch) => change(sketch),
            None => change(self.0.entry(key.into()).or_insert_with(|| blank.clone())),
        }
    }

    /// With `keyed` false there is always one group, as in SQL without GROUP BY.
    pub fn merged(parts: impl IntoIterator<Item = Self>, keyed: bool) -> Self {
        let mut parts = parts.into_iter();
        let mut all = parts.next().unwrap_or_default();
        for (key, sketch) in parts.flat_map(|part| part.0) {
            all.0.entry(key).and_modify(|kept| kept.merge(&sketch)).or_insert(sketch);
        }
        if all.0.is_empty() && !keyed { Self::single(Sketch::empty()) } else { all }
    }

    pub fn sketches(&self) -> impl Iterator<Item = &Sketch> {
        self.0.values()
    }

    pub fn into_union(self) -> Sketch {
        let mut union = Sketch::empty();
        self.sketches().for_each(|sketch| union.merge(sketch));
        union
    }

    /// In the order of the keys' bytes.
    pub fn try_for_each(&self, mut visit: impl FnMut(&str, &Sketch) -> Result<()>) -> Result<()> {
        let mut groups: Vec<_> = self.0.iter().collect();
        groups.sort_unstable_by_key(|&(key, _)| key);
        groups.into_iter().try_for_each(|(key, sketch)| visit(key, sketch))
    }
}
