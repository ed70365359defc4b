"""Stages, their keys, and the runner that looks each one up before it computes it."""

import inspect
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Generic, Literal, NamedTuple, TypeVar

from unmixcore.engine.interrupts import interruptible
from unmixcore.engine.jobs import Item, Output, Shared, run_jobs
from unmixcore.engine.store import Store, make_key
from unmixcore.numerics.arrays import Floats
from unmixcore.settings import Settings

Progress = Callable[[str, int, int], None]  # a stage's name, jobs done, jobs in all
Value = TypeVar("Value", covariant=True)


@dataclass(frozen=True)
class Stage(Generic[Value]):
    """A function from other stages' outputs to its own, of a type that `packing` can store.

    Its keyword-only parameters are the settings that it reads, and the only ones that it can.
    One called `work` gets a Workshop. Raise `version` whenever the output changes.
    """

    name: str
    version: int
    function: Callable[..., Value]

    @cached_property
    def keywords(self) -> list[str]:
        parameters = inspect.signature(self.function).parameters.values()
        return [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]


def stage(name: str, version: int) -> Callable[[Callable[..., Output]], Stage[Output]]:
    return lambda function: Stage(name, version, function)


class Artifact(Generic[Value]):
    """A reference to a stage's output, which is loaded when first used."""

    def __init__(self, key: str, load: Callable[[], Value], cached: bool = False) -> None:
        self.key, self.cached, self._load = key, cached, load

    @cached_property
    def value(self) -> Value:
        value = self._load()
        self._load = lambda: value  # lets go of the stored bytes
        return value

    def drop(self) -> None:
        """Free the value for good, whoever still holds this reference."""
        vars(self).pop("value", None)
        del self._load


class Record(NamedTuple):
    name: str
    key: str
    status: Literal["computed", "cached"]
    seconds: float


@dataclass(frozen=True)
class Workshop:
    """What a stage needs to spread its work over dask."""

    name: str
    store: Store
    chunk_voxels: int
    progress: Progress
    recipe: tuple[Any, ...] = ()  # the stage's version and its inputs' keys
    passed: dict[str, list[Any]] = field(default_factory=dict)  # see `Runner`

    def map(
        self,
        function: Callable[[Shared, Item], Output],
        shared: Shared,
        items: Sequence[Item],
        done: int = 0,
    ) -> list[Output]:
        total = done + len(items)

        def advance(count: int) -> None:
            nonlocal done
            done += count
            self.progress(self.name, done, total)

        advance(0)
        return run_jobs(function, shared, items, advance)

    def parts(
        self,
        function: Callable[[Shared, Item], Floats],
        shared: Shared,
        items: Sequence[Item],
        settings: Any = None,
    ) -> list[Floats]:
        """Like `map`, but workers store each array, so that a later run need not redo it.

        A part's key holds its item and `settings`, which must be all else that it depends on.
        """
        names = [
            f"{self.name}-part-{make_key(self.recipe, settings, repr(item))}" for item in items
        ]
        found = {name: part for name in names if (part := self.store.get_part(name)) is not None}
        missing = [
            (name, item) for name, item in zip(names, items, strict=True) if name not in found
        ]
        made = self.map(partial(_make_part, function, self.store), shared, missing, len(found))
        found.update(zip((name for name, _ in missing), made, strict=True))
        return [found[name] for name in names]


class Runner:
    """Runs each stage at most once. The Prefect flow's runner wraps `execute` in a task."""

    def __init__(self, store: Store, settings: Settings, progress: Progress | None = None) -> None:
        self.store, self.settings = store, settings
        self.progress = progress or (lambda *_: None)
        self.records: list[Record] = []
        self.passed: dict[str, list[Any]] = {}  # by a cube's hash, what the pass that took it gave
        self._artifacts: dict[str, Artifact[Any]] = {}

    def __call__(
        self, stage: Stage[Output], *inputs: Artifact[Any], **overrides: Any
    ) -> Artifact[Output]:
        reads = {
            name: getattr(self.settings, name)
            for name in set(stage.keywords) - {"work", *overrides}
        } | overrides
        recipe = (stage.version, [artifact.key for artifact in inputs])
        key = make_key(stage.name, recipe, reads)
        if key not in self._artifacts:
            if "work" in stage.keywords:
                reads["work"] = self.workshop(stage.name, recipe)
            self._artifacts[key] = self.step(
                stage.name, partial(self._obtain, stage, key, inputs, reads), inputs
            )
        return self._artifacts[key]

    def forget(self, *artifacts: Artifact[Any]) -> None:
        """Free large outputs that have served. A stage that is asked again is looked up again."""
        for artifact in artifacts:
            self._artifacts.pop(artifact.key).drop()

    def step(
        self, name: str, obtain: Callable[[], Artifact[Any]], inputs: Sequence[Artifact[Any]] = ()
    ) -> Artifact[Any]:
        """Get an artifact, and record what that took."""
        self.progress(name, 0, 0)
        start = time.perf_counter()
        with interruptible():
            artifact = self.execute(name, obtain, inputs)
        seconds = round(time.perf_counter() - start, 3)
        self.records.append(
            Record(name, artifact.key, "cached" if artifact.cached else "computed", seconds)
        )
        return artifact

    def execute(
        self, name: str, obtain: Callable[[], Artifact[Any]], inputs: Sequence[Artifact[Any]]
    ) -> Artifact[Any]:
        return obtain()

    def workshop(self, name: str, recipe: tuple[Any, ...] = ()) -> Workshop:
        return Workshop(
            name, self.store, self.settings.chunk_voxels, self.progress, recipe, self.passed
        )

    def _obtain(
        self, stage: Stage[Any], key: str, inputs: Sequence[Artifact[Any]], reads: dict[str, Any]
    ) -> Artifact[Any]:
        entry = f"{stage.name}-{key}"
        if load := self.store.get(entry):
            return Artifact(key, load, cached=True)
        output = stage.function(*(artifact.value for artifact in inputs), **reads)
        self.store.put(entry, output)
        return Artifact(key, lambda: output)


def _make_part(
    function: Callable[[Shared, Item], Floats], store: Store, shared: Shared, job: tuple[str, Item]
) -> Floats:
    part = function(shared, job[1])
    store.put_part(job[0], part)
    return part
