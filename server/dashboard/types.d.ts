// The parts of the API's replies that the dashboard reads. schema/openapi.json has them whole.

type Figure = number | null | undefined;
type JobState = 'queued' | 'running' | 'paused' | 'succeeded' | 'failed' | 'cancelled';

interface Job {
  id: string;
  name: string;
  state: JobState;
  summary: {decision: string; confidence: string} | null;
  created_at: string;
  progress: Progress;
  evaluations: {values: number; gradients: number; validation: number; failed: number; reused: number};
  warnings: string[];
  result: Result | null;
  error: {code: string; detail: string} | null;
}

interface Progress {
  iteration: number;
  sample_size: number;
  objective: Figure;
  variables: Record<string, Figure> | null;
  seconds: number;
  phase: 'optimizing' | 'validating' | null;
  samples_done: number;
  samples_total: number;
  seconds_left: Figure;
  seconds_to_limit: Figure;
  waiting: string | null;
  workers: WorkerHealth[];
}

interface WorkerHealth {
  url: string;
  state: string;
  samples: number;
  failures: number;
  seconds_per_sample: Figure;
  last_error: string | null;
}

interface Result {
  variables?: Record<string, Figure | Figure[] | Record<string, Figure>>;
  objective: {estimate: Figure; interval: number[] | null; gap?: Figure; tolerance?: Figure} | null;
  loss?: Loss | null;
  constraints?: ConstraintReport[];
  drivers?: Drivers[];
  gradient_check?: GradientCheck;
  stop_reason: string | null;
  method?: string | null;
}

interface Loss {
  mean: Figure;
  std: Figure;
  level: number;
  value_at_risk: Figure;
  cvar: Figure;
  histogram?: {edges: number[]; probabilities: number[]} | null;
}

interface ConstraintReport {
  name: string;
  value: Figure;
  interval: number[] | null;
  min?: number;
  max?: number;
  equals?: number;
  radius?: number;
  satisfied: boolean | null;
  verdict?: 'met' | 'violated' | 'undecided' | null;
  allowance?: Figure;
  binding: boolean;
  multiplier: Figure;
  failure_probability?: Chance | null;
  reliability_index?: Chance | null;
}

interface Chance {
  estimate: Figure;
  interval: Figure[] | null;
  limit?: Figure;
}

interface Drivers {
  term: string;
  shares: Record<string, number>;
  case: Record<string, Figure>;
  value: Figure;
  fails: boolean;
}

interface GradientCheck {
  passed: boolean;
  relative_error: Figure;
  variables: string[];
  gradient: Figure[];
  finite_difference: Figure[];
}

interface Iteration {
  iteration: number;
  sample_size: number;
  evaluations: number;
  objective: Figure;
  standard_error: Figure;
  constraint_violation: Figure;
}

interface Run {
  simulator: string;
  inputs: Record<string, Figure | Figure[]>;
  seed: number | null;
  outputs: Record<string, Figure | Figure[]> | null;
  error: string | null;
  seconds: Figure;
  phase: 'optimizing' | 'validating';
}

interface Risk {
  measure?: string;
  level?: number;
  threshold?: number;
  weight?: number;
}

interface Spec {
  name?: string;
  task?: string;
  objective: {model?: {type?: string}; sense?: string; risk?: Risk};
  solver?: {method: string};
  stop?: Record<string, number>;
  constraints?: {name?: string; model?: {type?: string}; risk?: Risk}[];
  simulators?: object[];
}

interface Dataset {
  id: string;
  name: string;
  columns: string[];
  rows: number;
  read_as: Record<string, unknown>;
  warnings: string[];
}

interface Problem {
  code: string;
  detail: string;
  line?: number;
  column?: number;
  option?: string;
  errors?: {pointer: string; detail: string}[];
}

// The dashboard's own shapes.

/** Fills `root`, and keeps it current until the signal aborts. */
type Page = (root: HTMLElement, query: URLSearchParams, signal: AbortSignal) => Promise<void>;
type Child = Node | string | null | undefined | false;
interface Point {x: number; y: number; label?: string}
/** A run with its place, from 1, in the order of arrival. */
interface NumberedRun extends Run {number: number}
/** One figure of every run. `entry` is its place in a vector, or 0. */
interface Column {name: string; key: string; entry: number; read: (run: NumberedRun) => Figure}
interface Columns {inputs: Column[]; outputs: Column[]}
interface Fault {start: number; end: number; detail: string}

// Debian's Chart.js comes without type declarations.
declare class Chart {
  constructor(canvas: HTMLCanvasElement, configuration: object);
  data: {datasets: object[]};
  options: object;
  update(mode: string): void;
  destroy(): void;
  isDatasetVisible(index: number): boolean;
}
