package metrics_test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"
)

const (
	manualFile    = "../../../docs/reference/metrics.md"
	alertsFile    = "../../../docs/monitoring/alerts.yml"
	dashboardFile = "../../../docs/monitoring/dashboard.json"
)

func read(t *testing.T, file string) string {
	t.Helper()
	content, err := os.ReadFile(file)
	require.NoError(t, err)
	return string(content)
}

func dashboardQueries(t *testing.T) (queries []string) {
	var dashboard struct {
		Templating struct{ List []struct{ Query string } }
		Panels     []struct{ Targets []struct{ Expr string } }
	}
	require.NoError(t, json.Unmarshal([]byte(read(t, dashboardFile)), &dashboard))
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			queries = append(queries, target.Expr)
		}
	}
	require.NotEmpty(t, queries)
	for _, variable := range dashboard.Templating.List {
		queries = append(queries, variable.Query)
	}
	return queries
}

func alertQueries(t *testing.T) (queries []string) {
	var alerts struct {
		Groups []struct{ Rules []struct{ Expr string } }
	}
	require.NoError(t, yaml.Unmarshal([]byte(read(t, alertsFile)), &alerts))
	for _, group := range alerts.Groups {
		for _, rule := range group.Rules {
			queries = append(queries, rule.Expr)
		}
	}
	require.NotEmpty(t, queries)
	return queries
}

var (
	selector = regexp.MustCompile(`\b(shardmint_\w*[a-z])\b(?:\{([^}]*)\})?`)
	matcher  = regexp.MustCompile(`(\w+)(?:=|!=|=~|!~)"`)
	family   = regexp.MustCompile(`(?m)^# TYPE (\w+)`)
)

// lacks names the first metric, or label of one, that a text selects and the scrape does not have.
func (e exposition) lacks(texts ...string) error {
	for _, selected := range selector.FindAllStringSubmatch(strings.Join(texts, "\n"), -1) {
		name := selected[1]
		series := regexp.MustCompile(`(?m)^` + name + `[ {].*`).FindString(string(e))
		if series == "" && !strings.Contains(string(e), "# TYPE "+name+" ") {
			return fmt.Errorf("there is no metric %s", name)
		}
		for _, label := range matcher.FindAllStringSubmatch(selected[2], -1) {
			addedByPrometheus := slices.Contains([]string{"job", "instance"}, label[1])
			if !addedByPrometheus && !regexp.MustCompile(`[{,]`+label[1]+`="`).MatchString(series) {
				return fmt.Errorf("%s has no label %s", name, label[1])
			}
		}
	}
	return nil
}

// undocumented lists the node's own metrics that the manual leaves out.
func (e exposition) undocumented(manual string) (names []string) {
	for _, match := range family.FindAllStringSubmatch(string(e), -1) {
		name := match[1]
		if !strings.HasPrefix(name, "shardmint_go_") && !strings.HasPrefix(name, "shardmint_process_") && !strings.Contains(manual, "`"+name+"`") {
			names = append(names, name)
		}
	}
	return names
}

func TestAWrongNameIsCaught(t *testing.T) {
	e := exposition("# TYPE shardmint_peers gauge\nshardmint_peers{direction=\"inbound\"} 1\n")
	require.NoError(t, e.lacks(`sum(shardmint_peers{job="a",direction!="b"})`))
	require.ErrorContains(t, e.lacks("shardmint_peer > 0"), "no metric shardmint_peer")
	require.ErrorContains(t, e.lacks(`shardmint_peers{shard="0"}`), "no label shard")
	require.Equal(t, []string{"shardmint_peers"}, e.undocumented("`shardmint_peers_total`"))
}

func promtool(t *testing.T, args ...string) {
	t.Helper()
	if _, err := exec.LookPath("promtool"); err != nil {
		t.Skip("promtool, of Prometheus, is not on the PATH")
	}
	output, err := exec.CommandContext(t.Context(), "promtool", args...).CombinedOutput()
	require.NoError(t, err, "%s", output)
}

func TestAlertsFireOnlyWhereTheyShould(t *testing.T) {
	promtool(t, "test", "rules", "testdata/alerts_test.yml")
}

func TestDashboardQueriesAreValid(t *testing.T) {
	rules := "groups:\n- name: dashboard\n  rules:\n"
	for i, query := range dashboardQueries(t) {
		if strings.Contains(query, "shardmint_") && !strings.HasPrefix(query, "label_values(") {
			rules += fmt.Sprintf("  - {record: query%d, expr: %q}\n", i, strings.ReplaceAll(query, "$__rate_interval", "1m"))
		}
	}
	file := filepath.Join(t.TempDir(), "rules.yml")
	require.NoError(t, os.WriteFile(file, []byte(rules), 0o600))
	promtool(t, "check", "rules", file)
}
