//! Token counts and cost, with one meaning whatever the source's.

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Usage {
    /// After [`settle`](Self::settle), includes `cached` and `cache_write`.
    pub input: Option<u64>,
    /// After [`settle`](Self::settle), includes `reasoning`.
    pub output: Option<u64>,
    pub cached: Option<u64>,
    pub cache_write: Option<u64>,
    pub reasoning: Option<u64>,
    /// As reported; only evidence for what the other counts include.
    pub total: Option<u64>,
    pub cost: Option<f64>,
    pub input_cost: Option<f64>,
    pub output_cost: Option<f64>,
    /// The source was seen to count the cache apart, and it has been added to `input`.
    pub cache_added: bool,
}

impl Usage {
    /// Adds the details to the counts that leave them out.
    ///
    /// `cache_apart` is the source's habit, which counts only where the numbers do not tell.
    pub fn settle(mut self, cache_apart: bool) -> Self {
        let [input, output, cached, written, reasoning] =
            [self.input, self.output, self.cached, self.cache_write, self.reasoning]
                .map(|count| u128::from(count.unwrap_or(0)));
        let cache = cached + written;
        let surplus = self.total.and_then(|total| u128::from(total).checked_sub(input + output));
        let in_surplus =
            |part| surplus.is_some_and(|more| more == part || more == cache + reasoning);
        if cache > input || in_surplus(cache) || (cache_apart && surplus.is_none()) {
            self.add_cache();
        }
        if reasoning > output
            || (in_surplus(reasoning) && (reasoning != cache || surplus != Some(cache)))
        {
            self.output =
                self.output.map(|count| count.saturating_add(self.reasoning.unwrap_or(0)));
        }
        self.total = None;
        self
    }

    pub fn cache(&self) -> u64 {
        self.cached.unwrap_or(0).saturating_add(self.cache_write.unwrap_or(0))
    }

    pub fn add_cache(&mut self) {
        if !self.cache_added && self.cache() > 0 {
            self.input = self.input.map(|count| count.saturating_add(self.cache()));
            self.cache_added = true;
        }
    }

    /// Believes a record closer to the provider, unless it only leaves the reasoning out.
    pub fn prefer_output(&mut self, closer: &Self) {
        let lacks_reasoning =
            |count: u64| self.output == count.checked_add(self.reasoning.unwrap_or(0));
        self.output =
            closer.output.filter(|count| *count > 1 && !lacks_reasoning(*count)).or(self.output);
    }

    /// Takes the larger of each count: the smaller one left something out, or was never filled in.
    pub fn absorb(&mut self, other: Self) {
        self.cache_added |= other.cache_added;
        self.input = self.input.max(other.input);
        self.output = self.output.max(other.output);
        self.cached = self.cached.max(other.cached);
        self.cache_write = self.cache_write.max(other.cache_write);
        self.reasoning = self.reasoning.max(other.reasoning);
        self.cost = self.cost.filter(|cost| *cost > 0.0).or(other.cost).or(self.cost);
        self.input_cost = self.input_cost.or(other.input_cost);
        self.output_cost = self.output_cost.or(other.output_cost);
    }

    pub fn is_known(&self) -> bool {
        self.input.is_some() || self.output.is_some()
    }

    /// Whether both could count one request; `None` when either says nothing.
    pub fn agrees_with(&self, other: &Self) -> Option<bool> {
        let counted = |usage: &Self| usage.input.or(usage.output).is_some_and(|count| count > 0);
        let apart = |a: Option<u64>, b: Option<u64>, detail: Option<u64>| {
            a.zip(b).is_some_and(|(a, b)| a != b && Some(a.abs_diff(b)) != detail)
        };
        (counted(self) && counted(other)).then(|| {
            !apart(self.input, other.input, self.cached.max(other.cached))
                && !apart(self.output, other.output, self.reasoning.max(other.reasoning))
        })
    }
}
