package compat

import (
	"bufio"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/cli/client"
)

// A node is a running daemon.
type node struct {
	t                    *testing.T
	dir, socket, address string
	process              *os.Process
}

// startNode runs the daemon on a loopback address, and returns when its API answers.
func startNode(t *testing.T, address, keys string) *node {
	// The name of t.TempDir may be too long for a socket.
	dir, err := os.MkdirTemp("", "compat")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	n := &node{t: t, dir: dir, socket: filepath.Join(dir, "socket"), address: address}
	text := fmt.Sprintf("node: {address: %[1]s}\nmetrics: %[1]s:9884\nmetrics_per_session: true\nrealtime_priority: 0\n%s", address, keys)
	if err := os.WriteFile(filepath.Join(dir, "config.yaml"), []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	c := exec.Command(program(t), "daemon", "-c", "config.yaml", "--socket", n.socket)
	c.Dir, c.Env, c.Stderr = dir, []string{"PATH=" + os.Getenv("PATH")}, t.Output()
	if err := c.Start(); err != nil {
		t.Fatal(err)
	}
	n.process = c.Process
	t.Cleanup(func() {
		_ = c.Process.Kill()
		_ = c.Wait()
	})
	n.await("the API", func() bool {
		_, err := client.New(n.socket).GetStats(t.Context(), &api.GetStatsRequest{})
		return err == nil
	})
	return n
}

func (n *node) await(what string, done func() bool) {
	n.t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			n.t.Fatalf("waited in vain for %s", what)
		}
	}
}

func (n *node) awaitSession(what string, good func(*api.Session) bool) {
	n.t.Helper()
	n.await(what, func() bool {
		list, _ := client.New(n.socket).ListSessions(n.t.Context(), &api.ListSessionsRequest{})
		return slices.ContainsFunc(list.GetSessions(), good)
	})
}

var (
	typeLine    = regexp.MustCompile(`(?m)^# TYPE (lspoam_\w+ \w+)$`)
	sampleLine  = regexp.MustCompile(`(?m)^(lspoam_\w+)(\{.*\})? \S+$`)
	labelInLine = regexp.MustCompile(`(\w+)="([^"]*)"`)
	// The values of these labels vary, or are in names.txt.
	openLabels = []string{"name", "link", "discriminator", "version", "le", "defect", "reason"}
)

// metrics has a line for each metric's type, and for each set of labels.
func (n *node) metrics() (lines []string) {
	response, err := (&http.Client{Transport: &http.Transport{DisableKeepAlives: true}}).Get("http://" + n.address + ":9884/metrics")
	if err != nil {
		n.t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	page, err := io.ReadAll(response.Body)
	if err != nil {
		n.t.Fatal(err)
	}
	for _, m := range typeLine.FindAllStringSubmatch(string(page), -1) {
		lines = append(lines, m[1])
	}
	for _, m := range sampleLine.FindAllStringSubmatch(string(page), -1) {
		var labels []string
		for _, l := range labelInLine.FindAllStringSubmatch(m[2], -1) {
			if slices.Contains(openLabels, l[1]) {
				labels = append(labels, l[1])
			} else {
				labels = append(labels, l[1]+"="+l[2])
			}
		}
		lines = append(lines, m[1]+"{"+strings.Join(labels, ",")+"}")
	}
	return prefixed("metric ", lines)
}

// jsonOutput has a line for each outermost field that a command prints. These tell which
// message it prints, and json.txt has the fields within.
func (n *node) jsonOutput(args ...string) (lines []string) {
	for object := range strings.Lines(run(n.t, append(args, "--json", "--socket", n.socket)...)) {
		lines = append(lines, jsonFields(n.t, []byte(object))...)
	}
	return prefixed(args[0]+" --json ", lines)
}

func (n *node) watchOutput() []string {
	c := exec.Command(program(n.t), "watch", "--json", "--socket", n.socket)
	output, err := c.StdoutPipe()
	if err != nil {
		n.t.Fatal(err)
	}
	if err := c.Start(); err != nil {
		n.t.Fatal(err)
	}
	first, _ := bufio.NewReader(output).ReadBytes('\n')
	_ = c.Process.Kill()
	_ = c.Wait()
	return prefixed("watch --json ", jsonFields(n.t, first))
}

const hookKeys = `hooks: [{events: [alarm], timeout: 1m, command: [sh, -c, "cat > input; env > part; mv part environment"]}]`

// hookCall waits for the hook of hookKeys, and has a line for each thing that it was given.
func (n *node) hookCall() []string {
	var environment []byte
	n.await("the hook", func() bool {
		environment, _ = os.ReadFile(filepath.Join(n.dir, "environment"))
		return environment != nil
	})
	input, err := os.ReadFile(filepath.Join(n.dir, "input"))
	if err != nil {
		n.t.Fatal(err)
	}
	variables := regexp.MustCompile(`(?m)^LSPOAM_\w+`).FindAllString(string(environment), -1)
	return append(prefixed("hook input ", jsonFields(n.t, input)), prefixed("hook environment ", variables)...)
}

func TestRunningNodeKeepsItsMetricsOutputAndHookCalls(t *testing.T) {
	// A random subnet of 127/8 keeps the well-known ports clear of other tests.
	subnet := fmt.Sprintf("127.%d.%d.", 1+rand.N(250), rand.N(250))
	const keys = `
links: [{name: core, udp: %[1]s%[2]d}]
accept: {from: [%[1]s0/24]}
paths:
  - name: p
    fec: static-lsp:src=%[1]s1,src-tunnel=7,dst=%[1]s2,dst-tunnel=9,lsp=1
    in: {label: 10%[2]d}
    out: {link: core, next_hop: %[1]s%[3]d, labels: [10%[3]d]}
`
	egress := startNode(t, subnet+"2", fmt.Sprintf(keys, subnet, 2, 1))
	ingress := startNode(t, subnet+"1", fmt.Sprintf(keys, subnet, 1, 2)+
		"    monitor: {multiplier: 20, locate: false, loss: true, delay: {interval: 100ms}}\n"+hookKeys)
	ingress.awaitSession("loss and delay results", func(s *api.Session) bool {
		return s.GetState() == "up" && s.GetLoss().GetIntervals() > 0 && s.GetDelay().GetSamples() > 0
	})
	lines := append(ingress.metrics(), ingress.watchOutput()...)
	for _, command := range []string{"show", "paths", "stats", "discriminators", "reload", "ping p -c 1", "trace p", "loss p -c 2", "delay p -c 2"} {
		lines = append(lines, ingress.jsonOutput(strings.Fields(command)...)...)
	}

	if err := egress.process.Kill(); err != nil {
		t.Fatal(err)
	}
	ingress.awaitSession("an alarm", (*api.Session).GetAlarm)
	compare(t, "running.txt", slices.Concat(lines, ingress.metrics(), ingress.hookCall()))
}
