//! The thresholds and budgets of the search for code, and of the lifter. Each trades the speed of the
//! executable against the cost of the build, and none can change what a program does.

/// The nodes in the graph of a short Forth word. Under `--stress-limits` a graph's size is counted in this
/// unit, since a graph of three nodes would meet no other limit.
const SHORT_WORD: usize = 20;

#[derive(Clone, Copy)]
pub struct Limits {
    // The search for code.
    /// How many instruction words in a row must be well formed for a cell to look like code.
    pub look_ahead: usize,
    /// The cells in a stretch of memory that is judged as a whole to be a table or not.
    pub stretch_cells: u32,
    /// This many doubtful cells of a kind are always compiled.
    pub doubtful_cells: usize,
    /// The values that `--train` records for one cell.
    pub trained_versions: usize,

    // Predictions.
    /// The stored values that are predicted for one vector.
    pub vector_versions: usize,
    /// In bytes.
    pub field_offset: u32,
    /// The cells of a table that are searched for a jump's targets.
    pub table_cells: usize,
    /// In a table of records, the consecutive cells that are not code addresses.
    pub other_fields: usize,
    /// The candidate targets of an open jump.
    pub candidates: usize,
    /// The sets of candidates that are tried for one Forth word.
    pub candidate_sets: usize,
    /// The steps of partial evaluation that look for the end of inline data.
    pub evaluation_steps: usize,
    /// The variables that one routine or region caches.
    pub variables: usize,
    /// The entries of the table that maps a pointer to its buffer.
    pub granules: u32,

    // The sizes of graphs, in nodes.
    /// Every node beyond this many is an exit.
    pub graph_size: usize,
    /// A graph of this size inlines no further calls where it has a choice.
    pub caller_size: usize,
    /// The same, for a region that was too large at the first attempt.
    pub frugal_caller_size: usize,
    /// An ordinary callee that is inlined.
    pub inlined_size: usize,
    pub inlined_size_with_exits: usize,
    /// A callee with a computed jump that its caller may resolve.
    pub inlined_size_with_jump: usize,
    /// A callee with stores that a loop calls.
    pub inlined_size_in_loop: usize,
    /// A word that does little more than `execute`.
    pub execute_size: usize,
    /// A recursive routine before it is inlined into itself, and after.
    pub self_inlined_size: usize,
    pub self_inlined_total: usize,
    /// A region that holds several copies of an opcode, and what it may add for each case of a switch.
    pub size_with_copies: usize,
    pub size_per_case: usize,
    /// A region that speculates on the candidates of an open jump.
    pub speculative_size: usize,

    // Routines.
    pub self_inlined_levels: usize,
    /// The attempts to reach the fixpoint of a recursive routine's summary.
    pub iterations: usize,
    /// The native frames that a chain of calls may add without deepening the return stack.
    pub hand_overs: usize,
    /// The instruction words that are searched for one Forth word's calls.
    pub searched_words: usize,
    /// The copies of one opcode that differ only in their stack tops.
    pub copies_in_routine: usize,
    pub routine_budget: NodeBudget,

    // Regions.
    pub copies_in_region: usize,
    /// In bytes. A longer backward branch in code that nothing reaches is probably data.
    pub loop_length: u32,
    pub region_budget: NodeBudget,
    /// What the budget gains for the region at the entry of each Forth word.
    pub nodes_per_entry: usize,
}

/// The nodes that all graphs of a kind may have together.
#[derive(Clone, Copy)]
pub struct NodeBudget {
    base: usize,
    per_word: usize,
}

impl NodeBudget {
    pub fn for_words(self, instruction_words: usize) -> usize {
        self.base + self.per_word * instruction_words
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self::new(None)
    }
}

impl Limits {
    /// `stress` lowers every limit to that number.
    pub fn new(stress: Option<usize>) -> Self {
        let limit = |usual: usize| stress.map_or(usual, |low| low.clamp(1, usual));
        let size = |usual: usize| SHORT_WORD * limit(usual / SHORT_WORD);
        Self {
            look_ahead: limit(64),
            stretch_cells: limit(64) as u32,
            doubtful_cells: limit(512),
            trained_versions: limit(8),

            vector_versions: limit(32),
            field_offset: limit(1024) as u32,
            table_cells: limit(256),
            other_fields: limit(3),
            candidates: limit(64),
            candidate_sets: limit(6),
            evaluation_steps: limit(20_000),
            variables: limit(6),
            granules: limit(2048) as u32,

            graph_size: size(3000),
            caller_size: size(1000),
            frugal_caller_size: limit(250),
            inlined_size: size(40),
            inlined_size_with_exits: size(120),
            inlined_size_with_jump: size(300),
            inlined_size_in_loop: size(300),
            execute_size: limit(8),
            self_inlined_size: size(120),
            self_inlined_total: size(400),
            size_with_copies: size(600),
            size_per_case: size(40),
            speculative_size: size(2000),

            self_inlined_levels: limit(3),
            iterations: limit(6),
            hand_overs: limit(64),
            searched_words: limit(1000),
            // `wait_event` leaves different stack tops after a timeout and after an event.
            copies_in_routine: limit(2),
            routine_budget: NodeBudget { base: size(50_000), per_word: limit(40) },

            copies_in_region: limit(5),
            loop_length: 4 * limit(256) as u32,
            region_budget: NodeBudget { base: size(30_000), per_word: limit(8) },
            nodes_per_entry: limit(3),
        }
    }
}
