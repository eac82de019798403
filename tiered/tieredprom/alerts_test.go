package tieredprom_test

import (
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/alicebob/miniredis/v2"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"
)

const (
	rulesFile = "alerts.yml"
	testsFile = "testdata/alerts_test.yml"
	docFile   = "../../docs/observability.md"
)

func TestPromtoolAcceptsTheRulesAndTheirTests(t *testing.T) {
	if _, err := exec.LookPath("promtool"); err != nil {
		require.NotEqual(t, "true", os.Getenv("CI"), "CI=true requires promtool")
		t.Skip("promtool is not on the PATH")
	}
	for _, args := range [][]string{{"check", "rules", rulesFile}, {"test", "rules", testsFile}} {
		out, err := exec.CommandContext(t.Context(), "promtool", args...).CombinedOutput()
		require.NoError(t, err, "%s", out)
	}
}

// matches returns the first group of each match in a file, of which there must be some.
func matches(t *testing.T, file, pattern string) (found []string) {
	t.Helper()
	text, err := os.ReadFile(file)
	require.NoError(t, err)
	for _, m := range regexp.MustCompile(pattern).FindAllSubmatch(text, -1) {
		found = append(found, string(m[1]))
	}
	require.NotEmpty(t, found)
	return found
}

func TestEveryRuleIsTestedAndDocumented(t *testing.T) {
	rules := matches(t, rulesFile, `alert: (\w+)`)
	require.ElementsMatch(t, rules, matches(t, testsFile, `alertname: (\w+)`))
	require.ElementsMatch(t, rules, matches(t, docFile, "`(Tiercache\\w+)`"))
}

// exported returns the metrics of a cache that has loaded, written and swept.
func exported(t *testing.T) (names []string) {
	t.Helper()
	client := redis.NewClient(&redis.Options{Addr: miniredis.RunT(t).Addr()})
	t.Cleanup(func() { _ = client.Close() })
	reg, o := prometheus.NewPedanticRegistry(), named("a")
	o.Redis, o.Consistency.SweepInterval = client, 10*time.Millisecond
	c := open(t, reg, o, 1)
	require.Eventually(t, func() bool {
		_ = c.Invalidate(t.Context(), 1) // a deferred one is heard later
		values := scrape(t, reg)
		_, heard := values["propagation_delay_seconds a"]
		_, swept := values["sweep_duration_seconds a"]
		return heard && swept
	}, time.Minute, 10*time.Millisecond)

	families, err := reg.Gather()
	require.NoError(t, err)
	for _, family := range families {
		name := family.GetName()
		if family.GetMetric()[0].GetHistogram() != nil {
			name += "_bucket"
		}
		names = append(names, name)
	}
	return names
}

func TestEveryMetricInTheRulesIsExported(t *testing.T) {
	require.Subset(t, exported(t), matches(t, rulesFile, `(tiercache_\w+)`))
}

func TestEveryExportedMetricIsDocumented(t *testing.T) {
	var names []string
	for _, name := range exported(t) {
		names = append(names, strings.TrimSuffix(strings.TrimPrefix(name, "tiercache_"), "_bucket"))
	}
	require.Subset(t, matches(t, docFile, "`(\\w+)`"), names)
}
