"""Turns the pages' LaTeX into MathML, which browsers draw without a script or a download.

The pages mark it as GitHub and GitLab do: $`x`$ within a line, and a `math` code block for a displayed equation.
LaTeX that cannot be converted fails the build.
"""

import html
import re

from math_core import LatexToMathML

INLINE = re.compile(r"\$<code>([^<]*)</code>\$")
DISPLAYED = re.compile(r'<pre class="math"><code>([^<]*)</code></pre>')


def _mathml(found, displayed):
    return LatexToMathML().convert_with_local_state(html.unescape(found[1]), displaystyle=displayed)


def on_page_content(content, page, config, files):
    content = INLINE.sub(lambda found: _mathml(found, displayed=False), content)
    return DISPLAYED.sub(lambda found: f'<div class="equation">{_mathml(found, displayed=True)}</div>', content)
