"""A small real study of each kind that the report must show. Each function writes one into a Folder."""

from xml.sax.saxutils import quoteattr

from tests.studies import BOWL

LONG = "the_saturated_hydraulic_conductivity_of_" + "the_layer_below_" * 8 + "the_top"
NAMES = ["<script>alert(1)</script>", "$a^{b$ & _c", "é水 \"x\", 'y'", "error", LONG]
LINE = [(0, 1.1), (1, 2.9), (2, 5.2), (3, 6.8), (4, 9.3), (5, 10.7)]


def awk(statements):
    return f'awk -v x="$x" -v y="$y" -v seed="$seed" \'BEGIN {{ {statements} }}\' > "$2"'


def compared(folder, formula, rows, variables, attributes="", compare=""):
    """The simulator prints `formula` of i, a, b and c for each row's key."""
    folder.write("data.csv", "t,height\n" + "".join(f"{key},{value}\n" for key, value in rows))
    folder.script(
        "model",
        f'awk -F, -v a="$1" -v b="$2" -v c="$3" \'NR == 1 {{ print "t,h" }} '
        f'NR > 1 {{ i = NR - 2; printf "%s,%.17g\\n", $1, {formula} }}\' "$STUDY/data.csv"',
    )
    labels = " ".join(f"@value{number + 1}@" for number in range(variables.count("<variable")))
    folder.write(
        "input.xml",
        f'<calibrate command="model {labels}" {attributes}>\n<experiment name="data.csv">\n'
        f'<compare column="h" key="t" observed="height" observed_key="t" {compare}/>\n</experiment>\n'
        f"{variables}</calibrate>\n",
    )


def variable(name, low, high, more=""):
    return f'<variable name={quoteattr(name)} minimum="{low}" maximum="{high}" {more}/>\n'


def line(folder, attributes='algorithm="least-squares" budget="40"'):
    compared(folder, "a + b * i", LINE, variable("offset", -5, 5) + variable("slope", 0, 10), attributes)


def dated(folder):
    rows = [
        (f"2013-{1 + i // 2:02}-{1 + 14 * (i % 2):02}", round(3 + 80 * 0.8**i * (1 + i % 3 / 20), 3)) for i in range(24)
    ]
    rows[5] = rows[5][0], "NA"
    variables = variable("floor", 0, 10) + variable("peak", 0.01, 1000, 'scale="log"') + variable("decay", 0.1, 1)
    compared(folder, "a + b * c ^ i", rows, variables, 'budget="60"', 'transform="log"')


def failing(folder):
    before = 'case $x in 0.[89]*) echo "<b>mesh</b> is tangled" >&2; exit 3;; 0.0[0-3]*) echo nan > "$2"; exit;; esac'
    folder.classic('nsimulations="150"', before, each='precision="6"', children='<constraint require="x + y > 0.25"/>')


def broken(folder):
    folder.classic('nsimulations="6"', "echo no licence >&2; exit 1")


def single(folder):
    folder.classic('nsimulations="1"')


def noisy(folder):
    body = awk("srand(seed); print (x - 0.3)^2 + (y - 0.6)^2 + 0.05 * rand()")
    folder.classic('algorithm="cmaes" budget="100"', body=body)
    folder.write("point.in", "@value1@ @value2@ @seed@\n")


def profile(folder):
    folder.classic('algorithm="profile" profile="all" nbins="10" validity="0.039" budget="300"')


def _patterns(folder, algorithm, before=""):
    children = '<observable name="sum" step="0.25"/><observable name="product" step="0.1"/>'
    folder.classic(f'algorithm="{algorithm}" budget="300"', before, body=awk("print x + y, x * y"), children=children)


def pse(folder):
    _patterns(folder, "pse")


def ppse(folder):
    _patterns(folder, "ppse", "case $x in 0.50*|0.51*) exit 1;; esac")


def unscored(folder):
    folder.classic('algorithm="lhs" budget="20"', body=awk("print x + y"), children='<observable name="sum"/>')


def nsga2(folder):
    children = '<objective name="cost"/><objective name="yield" maximize="true"/>'
    body = awk("print x^2 + y, 5 * x - y")
    folder.classic('algorithm="nsga2" npopulation="20" budget="160"', body=body, children=children)


def dichotomic(folder):
    folder.classic('algorithm="dichotomic" budget="200"')


def names(folder):
    variables = "".join(variable(name, 0, 1) for name in NAMES)
    variables += '<variable name="status" choices="=1+1,&lt;i&gt;,a b,$x$"/>' + variable("n", 1, 9, 'type="integer"')
    variables += variable("tiny", 1e-15, 1e-9, 'scale="log"') + variable("held", 2, 2)
    folder.classic('algorithm="sobol" budget="32"', body=BOWL, variables=variables)
    folder.write("point.in", " ".join(f"@value{number}@" for number in range(1, 10)) + "\n")


STUDIES = {
    make.__name__: make
    for make in (line, dated, failing, broken, single, noisy, profile, pse, ppse, unscored, nsga2, dichotomic, names)
}
