"""`gmdi.fit` in a real Jupyter kernel, which has no ipywidgets."""

from jupyter_client.manager import start_new_kernel

from tests.harness import EXAMPLES

AIR = EXAMPLES / "airquality.csv"


def test_a_notebook_gets_a_progress_bar_that_goes_when_the_fit_ends():
    manager, kernel = start_new_kernel()
    messages = []
    try:
        code = f"import gmdi; gmdi.fit({str(AIR)!r}, chains=2)"
        kernel.execute_interactive(code, output_hook=messages.append, timeout=300)
    finally:
        kernel.stop_channels()
        manager.shutdown_kernel(now=True)
    shown = [message["content"]["data"] for message in messages if "data" in message["content"]]
    *bars, cleared = [data["text/html"] for data in shown if "text/html" in data]
    assert bars[-1].startswith("Fitting <progress value=") and cleared == ""
    assert shown[-1]["text/plain"].startswith("A fit of 153 rows")
