"""The command line of ehrelay-evaluate."""

import argparse
import contextlib
import re
from collections.abc import Sequence
from pathlib import Path

from ..support.collector import lasting_imports
from ..support.command_line import Parser
from ..support.unset import DEFAULT_UTILITY
from .options import DEFAULT_OUTAGE_MBPS, add_running_options, exit_code, running_options

_OUTAGE = "print the share of slots below it, the outage (default: 0.1, or 0.05 bit/s/Hz in a band below 10 kHz)"
_POLICIES = """\
policies:
  rules      random, all-on, best-relay, greedy, lyapunov, mpc, dp, untrained
  agents     pretrained, a run's or an experiment's folder, a Stable-Baselines3 .zip
  solvers    bpso-gp, bb-gp, bpso-dual, bb-dual, exhaustive-gp, best-known;
             for any link and utility: certified, bpso-grid, exhaustive-grid
  your own   module:name, or schedules in a .mat, .npz or .csv file
  options follow commas:
    bpso-gp,fixed_power=true   certified,time_limit_s=10   bpso-gp,plan_on=forecast
    mine:solve,offline=true    model.zip,frame_stack=4     model.zip,vec_normalize=stats.pkl
    runs/ppo,label=PPO         'runs/ppo-*,pool=PPO'  (training seeds, pooled)
    runs/mine,learner=mine:MyLearner   model.zip,wrapper=mine:WithAge

your own link and utility:
  --set forwarding=mine:Impaired max_selected=1 --utility mine:fair

sweeps:
  --sweep distance_m=3,5,10                          a list
  --sweep terminal_power_dbm=0:30:5                  first:last:step, or first:last:x10 for a factor
  --sweep distance_m=3,5,10 --sweep relays=2,4       a grid; the first key is the x axis
  --sweep capacity_j=1,2,4,initial_j=0.5,1,2         keys that move together
  --sweep all-on.split=0.1:0.9:0.1                   LABEL.OPTION: an option of a policy
  --sweep forwarding.kappa=0,0.1                     a parameter of your link; likewise utility.NAME
"""


def _parser() -> Parser:
    parser = Parser(
        description="Compare policies on the same episodes. An interrupted command goes on where it stopped.",
        epilog=_POLICIES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("--policies", nargs="+", action="extend", metavar="POLICY", help="default: the simple rules and BPSO")
    add("--scenario", help="a name or a TOML file (default: the first run folder's, or zigbee)")
    add(
        "--utility", metavar="sum|min|throughput|MODULE:NAME", help="default: the first run folder's, or the scenario's"
    )
    add("--set", nargs="+", action="extend", default=[], metavar="KEY=VALUE", help="change a scenario key")
    add("--sweep", action="append", default=[], metavar="KEY=A,B,C", help="repeat for each value: see below")
    add("--episodes", type=int, metavar="N", help="default: 100, or all of --instances")
    add("--seed", type=int, default=0, metavar="N", help="of the episodes and the policies (default: 0)")
    add("--partition", default="test", metavar="test|validation|train", help="tune on validation (default: test)")
    add("--instances", metavar="FOLDER|FILE", help="instance files, or channels in .mat, .npz, .npy or CSV")
    add("--out", metavar="FOLDER", help="default: results/SCENARIO")
    add("--export", metavar="FILE", help="write instances, schedules, rates and stores to .mat, .npz or .csv")
    add("--measure", nargs="+", action="extend", default=[], metavar="MODULE:NAME", help="a column of your own")
    add("--reference", metavar="LABEL", help="the policy that shares are taken of (default: bpso-gp)")
    add("--compare", metavar="LABEL", help="the policy whose differences are shown (default: the first agent)")
    add("--all-tables", action="store_true", help="also print times, outage, energy and the other measures")
    add("--outage-mbps", type=float, default=DEFAULT_OUTAGE_MBPS, metavar="RATE", help=_OUTAGE)
    add("--rate-unit", default="auto", metavar="UNIT", help="bit/s to Gbit/s, or bit/s/Hz (default: by the magnitude)")
    add("--batch", action=argparse.BooleanOptionalAction, help="play many episodes at once (default: above 100)")
    add_running_options(parser)
    return parser


def _evaluate(arguments: argparse.Namespace, is_own_process: bool) -> int:
    with lasting_imports() if is_own_process else contextlib.nullcontext():
        from ..agents.experiment_folder import Experiment
        from ..agents.run_folder import Run
        from ..baselines.families import load_task
        from ..envs.tasks.sweeps import make_sweep, parse_sweep, swept_keys
        from ..support.own_code import loaded
        from ..support.typed_toml import parse_setting
        from .by_point import experiment_folder
        from .pipeline import evaluate
        from .policies import parse_specs
        from .results.formats import as_text

    source = arguments.scenario
    if source is not None and not Path(source).exists():
        source = loaded(source, "scenario")  # first, since its module may define a family and its policies
    specs = parse_specs(arguments.policies) if arguments.policies else []
    run = next(
        ((Experiment if experiment_folder(spec) else Run).load(spec.folder) for spec in specs if spec.folder), None
    )
    source = (run.scenario if run else "zigbee") if source is None else source
    utility = loaded(arguments.utility, "utility") or (run.utility if run else DEFAULT_UTILITY)
    sweep = parse_sweep(arguments.sweep)
    task = load_task(source, utility, [*swept_keys(sweep), *(parse_setting(each)[0] for each in arguments.set)])
    changed = task.with_settings(arguments.set)
    # Of the points' defaults, those with the general solver serve them all.
    defaults = (each.default_policies() for each in make_sweep(changed, None if specs else sweep).tasks)
    policies = arguments.policies or max(defaults, key=lambda names: "bpso-grid" in names)
    out = Path(arguments.out or Path("results", re.sub(r"[^\w-]+", "_", changed.scenario.name)[:80] or "_"))
    results = evaluate(
        policies,
        task.scenario,
        utility,
        arguments.episodes,
        arguments.seed,
        settings=arguments.set,
        partition=arguments.partition,
        sweep=sweep,
        instances=arguments.instances,
        out=out,
        export=arguments.export,
        reference=arguments.reference,
        compare=arguments.compare,
        outage_mbps=arguments.outage_mbps,
        rate_unit=arguments.rate_unit,
        batch=arguments.batch,
        measures=arguments.measure,
        **running_options(arguments),
    )
    print(as_text(results.tables()) if arguments.all_tables else results)
    print(f"All measures and figures: {out / 'report.html'}")
    return 1 if results.failed else 0


def main(argv: Sequence[str] | None = None) -> int:
    """Run ehrelay-evaluate with these arguments, and return its exit code."""
    arguments = _parser().parse_args(argv)
    return exit_code(lambda: _evaluate(arguments, is_own_process=argv is None))
