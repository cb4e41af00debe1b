package integration

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"go.yaml.in/yaml/v3"
)

// get returns the body of a reply with status 200, from a server on the host.
func (h *host) get(address string) (string, error) {
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true, DialContext: func(_ context.Context, network, to string) (c net.Conn, err error) {
		err = h.do(func() (err error) { c, err = net.Dial(network, to); return err })
		return c, err
	}}}
	response, err := client.Get("http://" + address)
	if err != nil {
		return "", err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s", response.Status, body)
	}
	return string(body), err
}

func promtool(t *testing.T, input string, args ...string) result {
	t.Helper()
	_, err := exec.LookPath("promtool")
	need(t, "promtool", err)
	c := exec.Command("promtool", args...)
	c.Stdin = strings.NewReader(input)
	return finish(t, c)
}

func TestAlertRulesFireWhenTheyShould(t *testing.T) {
	t.Parallel()
	promtool(t, "", "check", "rules", "../configs/alerts.yml").expect(t, 0)
	promtool(t, "", "test", "rules", "testdata/alerts_test.yml").expect(t, 0)
}

var selector = regexp.MustCompile(`\b(lspoam_\w+|up\b)(\{[^}]*\})?`)

// queries returns those of the dashboard, and each series that an alert rule reads.
func queries(t *testing.T) (all []string) {
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	var alerts struct {
		Groups []struct{ Rules []struct{ Expr string } }
	}
	text, err := os.ReadFile("../configs/dashboard.json")
	must(t, err)
	must(t, json.Unmarshal(text, &dashboard))
	text, err = os.ReadFile("../configs/alerts.yml")
	must(t, err)
	must(t, yaml.Unmarshal(text, &alerts))
	for _, p := range dashboard.Panels {
		for _, target := range p.Targets {
			all = append(all, strings.NewReplacer("$instance", ".*", "$__rate_interval", "1m").Replace(target.Expr))
		}
	}
	for _, r := range alerts.Groups[0].Rules {
		all = append(all, selector.FindAllString(r.Expr, -1)...)
	}
	return all
}

func TestPrometheusAnswersEveryQueryOfTheDashboardAndTheAlerts(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	configA, configB := overEth0(load{2, 100 * ms}, "cv: true, multiplier: 9, loss: true, delay: {interval: 100ms}", true).configs(t)
	b, a := startDaemon(t, hostB, configB), startDaemon(t, hostA, configA)
	a.signal(syscall.SIGTERM)
	a.edit("paths:", "metrics: 127.0.0.1:9884\nmetrics_per_session: true\nprotect: [{name: g, members: [absent]}]\npaths:")
	a.start(t)
	b.await(2, func(s session) bool { return s.State == "up" })

	prometheus := newForeign(hostA, nil, "prometheus")
	rules, err := filepath.Abs("../configs/alerts.yml")
	must(t, err)
	prometheus.configure(fmt.Sprintf(`
global: {scrape_interval: 1s, evaluation_interval: 1s}
rule_files: [%q]
scrape_configs: [{job_name: lspoam, static_configs: [{targets: ['127.0.0.1:9884']}]}]`, rules))
	prometheus.spawn("prometheus", "--config.file", prometheus.file("conf"), "--storage.tsdb.path", prometheus.file("data"), "--web.listen-address", "127.0.0.1:9090")
	all := queries(t)
	if len(all) < 15 {
		t.Fatal(all)
	}
	awaitAnswer := func(query string) {
		eventually(t, func() error {
			body, err := hostA.get("127.0.0.1:9090/api/v1/query?query=" + url.QueryEscape(query))
			return errIf(!strings.Contains(body, `"value":[`) || strings.Contains(body, `"NaN"`), "%s: %s %v", query, body, err)
		})
	}
	ofAlarms := []string{
		`count(ALERTS{alertname="LspoamPathFailed",alertstate="firing",name=~"p.+"}) == 2`,
		`ALERTS{alertname="LspoamAlarmRaised",alertstate="firing"}`,
	}
	for _, query := range all {
		if strings.HasSuffix(strings.Split(query, "{")[0], "lspoam_path_alarms") {
			ofAlarms = append(ofAlarms, query)
		} else {
			awaitAnswer(query)
		}
	}

	for _, page := range []string{"healthz", "readyz"} {
		_, err := hostA.get("127.0.0.1:9884/" + page)
		must(t, err)
	}
	b.signal(syscall.SIGKILL)
	a.await(2, hasFailed)
	for _, query := range ofAlarms {
		awaitAnswer(query)
	}
	a.edit("paths:", "pahts:")
	a.run("reload").expect(t, 2)
	scrape, err := hostA.get("127.0.0.1:9884/metrics")
	must(t, err)
	promtool(t, scrape, "check", "metrics").expect(t, 0)
	for _, line := range []string{
		`lspoam_sessions{state="down"} 2`, `lspoam_defects{defect="loss-of-continuity"} 2`, "lspoam_signal_fails 2", `lspoam_link_up{link="eth0"} 1`,
		"lspoam_config_last_reload_successful 0", `name="p1",role="ingress"} 0`,
	} {
		if !strings.Contains(scrape, line+"\n") {
			t.Errorf("no %s", line)
		}
	}
}
