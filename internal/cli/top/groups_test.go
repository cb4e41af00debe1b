package top

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"connectrpc.com/connect"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/api/lspoam/v1/lspoamv1connect"
)

// fakeGroups has so many groups, of which the last has an alarm. With none, it is an older daemon.
type fakeGroups struct {
	lspoamv1connect.ProtectServiceClient
	count int
}

func (f fakeGroups) ListGroups(context.Context, *api.ListGroupsRequest) (*api.ListGroupsResponse, error) {
	if f.count == 0 {
		return nil, connect.NewError(connect.CodeUnimplemented, nil)
	}
	list := new(api.ListGroupsResponse)
	for n := 1; n <= f.count; n++ {
		list.Groups = append(list.Groups, &api.Group{Name: fmt.Sprint("g", n), Active: []string{"a"}, Members: []*api.GroupMember{{Name: "a"}}, Alarm: n == f.count})
	}
	return list, nil
}

func TestGroupsShareTheScreenWithThoseThatHaveAnAlarmFirst(t *testing.T) {
	v := &view{query: new(api.ListSessionsRequest), protect: fakeGroups{count: 50}}
	lines, err := v.draw(t.Context(), fakeDaemon{}, defaultHeight, false)
	screen := strings.Join(lines, "\n")
	if len(lines) != defaultHeight-1 || !strings.Contains(screen, "groups: 50; 1 with an alarm, 0 not") || !strings.Contains(screen, "REASON\ng50 ") {
		t.Errorf("%v\n%s", err, screen)
	}
}
