"""A child process that runs functions, and is killed when one takes too long."""

import multiprocessing
import warnings


class Failed(Exception):
    """The function raised, or the child died."""


class Worker:
    """Starts on demand, and again after a kill. A `bare` child holds only what it imports itself."""

    def __init__(self, bare=False):
        forks = not bare and "forkserver" in multiprocessing.get_all_start_methods()
        self._context = multiprocessing.get_context("forkserver" if forks else "spawn")
        if forks:
            # Otherwise each timeout would cost seconds of imports.
            self._context.set_forkserver_preload(["cvxpy", "splitmodel", "sklearn.datasets", "pandas"])
        self._process = None

    def call(self, function, *args, timeout=None):
        if self._process is None:
            self._pipe, far_end = self._context.Pipe()
            self._process = self._context.Process(target=_serve, args=(far_end,), daemon=True)
            self._process.start()
            far_end.close()
        try:
            self._pipe.send((function, args))
            reply = self._pipe.recv() if self._pipe.poll(timeout) else None
        except (EOFError, ConnectionError):
            self.close()
            raise Failed("the process died") from None
        if reply is None:
            self.close()
            raise TimeoutError(f"no answer in {timeout:.3g} s")
        if isinstance(reply, Failed):
            raise reply
        return reply[0]

    def close(self):
        if self._process is not None:
            self._process.kill()
            self._process.join()
            self._pipe.close()
            self._process = None


def _serve(pipe):
    warnings.simplefilter("ignore")
    while True:
        try:
            function, args = pipe.recv()
        except EOFError:
            return
        try:
            pipe.send([function(*args)])
        except Exception as error:
            pipe.send(Failed(f"{type(error).__name__}: {error}"))
