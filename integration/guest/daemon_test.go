package guest

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

func (r *router) socket() string { return filepath.Join(r.dir, "lspoam.sock") }

// environment makes `lspoam` on the router talk to the router's own daemon.
func (r *router) environment() []string { return append(os.Environ(), "LSPOAM_SOCKET="+r.socket()) }

// baseConfig is the start of a config: the router's address, a link for each port, and who may ask for sessions.
func (r *router) baseConfig() string {
	var links []string
	for _, port := range r.ports {
		links = append(links, fmt.Sprintf("{name: %s, interface: %[1]s}", port))
	}
	return fmt.Sprintf("links: [%s]\naccept: {from: [192.0.2.0/24], multiplier: 5}\nnode:\n  address: %s\n", strings.Join(links, ", "), r.address)
}

// startDaemon runs lspoam with that config, which is lspoam.yaml in the router's folder.
func (r *router) startDaemon(config string) *process {
	r.t.Helper()
	p := r.background("lspoam", "daemon", "-c", r.write("lspoam.yaml", config), "--socket", r.socket())
	eventually(r.t, func() error {
		if p.hasEnded() {
			r.t.Fatalf("the daemon on %s has ended", r.name)
		}
		stats := r.run("lspoam", "stats")
		return errIf(stats.status != 0, "%s", stats.stderr)
	})
	return p
}

// decode runs a command of lspoam with --json, and stores what it prints in the value.
func (r *router) decode(value any, args ...string) {
	r.t.Helper()
	printed := r.run("lspoam", append(args, "--json")...).expect(r.t, 0).stdout
	must(r.t, json.Unmarshal([]byte(printed), value))
}

// A session has the fields of `show --json` that the tests look at.
type session struct {
	Name, Role, State, Diagnostic, Reason string
	Engine                                string
	EngineReason                          string `json:"engine_reason"`
	Defects                               []string
	Alarm                                 bool
	SignalFail                            bool `json:"signal_fail"`
	Downs                                 int  `json:"down_count"`
}

func (r *router) sessions() []session {
	r.t.Helper()
	var list struct{ Sessions []session }
	r.decode(&list, "show")
	return list.Sessions
}

// await waits until the session with that name is as wanted, and returns it.
func (r *router) await(name string, wanted func(session) bool) (found session) {
	r.t.Helper()
	eventually(r.t, func() error {
		all := r.sessions()
		i := slices.IndexFunc(all, func(s session) bool { return s.Name == name && wanted(s) })
		if i < 0 {
			return fmt.Errorf("%s has no session %s as wanted: %+v", r.name, name, all)
		}
		found = all[i]
		return nil
	})
	return found
}

func isUp(s session) bool { return s.State == "up" && len(s.Defects) == 0 }

func hasDefect(name string) func(session) bool {
	return func(s session) bool { return slices.Contains(s.Defects, name) }
}
