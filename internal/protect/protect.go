// Package protect decides which member of a protection group carries its traffic (RFC 4427).
//
// Choose is pure. Each end decides alone, for the direction that it sends. A request from the far
// end (RFC 6378) would be one more of its inputs, beside the Commands.
package protect

import (
	"fmt"
	"slices"
	"time"

	"github.com/lspoam/lspoam/internal/config"
)

// Health is what is known of a member. The API has these words.
type Health string

// How a member can be.
const (
	Usable Health = "usable"
	// Flapping works at present, and is the last choice.
	Flapping Health = "flapping"
	Failed   Health = "failed"
	// TakenOut is disabled or locked, at either end.
	TakenOut Health = "out-of-service"
	// Starting has no session that has come Up or failed yet.
	Starting Health = "starting"
	// Absent has no path of its name, or none that the kernel can send on.
	Absent Health = "absent"
)

// Works reports whether traffic may be moved to such a member.
func (h Health) Works() bool { return h == Usable || h == Flapping }

// A Member is a path or a peer of a group.
type Member struct {
	Name   string
	Health Health
	// Since is when it last began or ceased to work.
	Since time.Time
	// Why tells people more of a member that is not Usable. It may be empty.
	Why string
}

var predicates = map[Health]string{
	Usable: "works", Flapping: "is flapping", Failed: "has failed", TakenOut: "is out of service", Starting: "is not up yet", Absent: "is absent",
}

func (m *Member) String() string {
	if m.Why == "" {
		return m.Name + " " + predicates[m.Health]
	}
	return fmt.Sprintf("%s %s (%s)", m.Name, predicates[m.Health], m.Why)
}

// Commands are the operator's (RFC 4427 section 4.13). A lockout outranks a forced switch, and that
// outranks all that is known of the members. The store holds their JSON.
type Commands struct {
	Force   string   `json:"force,omitempty"`
	Lockout []string `json:"lockout,omitempty"`
	// ClearedAt ends the wait to restore of each member that worked by then.
	ClearedAt time.Time `json:"-"`
}

// Allow reports whether a member is not locked out.
func (c *Commands) Allow(name string) bool { return !slices.Contains(c.Lockout, name) }

// A Choice is the result of Choose, and its input the next time.
type Choice struct {
	// Active is empty if no member is to get the traffic.
	Active string
	// Spares are the other members that work and are not locked out, the best first.
	Spares []string
	Reason string
	// Again is when to choose again if nothing changes, or zero.
	Again time.Time

	// Fresh says that the group is new, and takes its best member without any wait.
	Fresh bool
	// KeepUntil is for an active member that an earlier process chose. It stays until then, unless
	// it is found not to work.
	KeepUntil time.Time
}

// A Status describes a group. It never changes.
type Status struct {
	Group *config.Group
	Choice
	Members  []Member
	Commands Commands
	// Switches counts the changes of Active in this process, and Since is the time of the latest.
	Switches uint32
	Since    time.Time
	// Alarm says that the group has no spare member, or has a Problem.
	Alarm bool
	// Problem says why the kernel does not forward as was chosen, if so.
	Problem string
}
