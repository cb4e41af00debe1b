package demo

import (
	"context"
	"fmt"
	"io"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/cli/render"
)

func (l *lab) reflect(ctx context.Context, out io.Writer) error {
	const name, discriminator = "pw", 42
	atB, atA := l.ends(name, "pwid:src=192.0.2.1,dst=192.0.2.2,id=42,type=5", 700)
	atB.Vccv, atB.Reflect = &api.Vccv{}, &api.Reflect{Discriminator: new(uint32(discriminator))}
	atA.Vccv, atA.Monitor = &api.Vccv{Peer: &api.Capabilities{Cc: []string{"0x03"}, Cv: []string{"0x82"}}}, &api.Monitor{Sbfd: new(uint32(discriminator)), Interval: interval.String()}
	if err := l.add(ctx, atB, atA); err != nil {
		return err
	}

	fmt.Fprint(out, "\n5. A tests a pseudowire with S-BFD. B reflects it, and keeps no session. B then takes it out of service.\n\n")
	rows := [][]string{{"NAME", "CONTROL CHANNEL", "CV TYPE", "STATE", "REFLECTOR", "SIGNAL FAIL"}}
	for _, state := range []string{"up", "admin-down"} {
		if _, err := l.b.SetDiscriminator(ctx, &api.SetDiscriminatorRequest{Discriminator: discriminator, InService: state == "up"}); err != nil {
			return err
		}
		sessions, err := await(ctx, l.a, func(all []*api.Session) bool { return len(all) == 1 && all[0].GetRemoteState() == state })
		if err != nil {
			return err
		}
		pw := sessions[0]
		rows = append(rows, []string{name, pw.GetVccvCc(), pw.GetVccvCv(), pw.GetState(), pw.GetRemoteState(), fmt.Sprint(pw.GetSignalFail())})
	}
	render.Table(out, rows)
	return nil
}
