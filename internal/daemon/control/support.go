package control

import (
	"context"
	"os"
	"path/filepath"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/agent"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/version"
)

// supportService serves SupportService.
type supportService struct{ *service }

func (s supportService) GetProcess(context.Context, *api.GetProcessRequest) (_ *api.GetProcessResponse, err error) {
	out := &api.GetProcessResponse{Version: version.String()}
	out.NetworkNamespace, _ = os.Readlink("/proc/self/ns/net")
	if file := s.process.ConfigFile(); file != "" {
		out.ConfigFile, err = filepath.Abs(file)
	}
	return out, err
}

func (s supportService) ListRecordings(ctx context.Context, _ *api.ListRecordingsRequest) (*api.ListRecordingsResponse, error) {
	var all loop.Recordings
	var now time.Time
	// The loop runs for as long as the agent does.
	if err := s.do(ctx, func(*agent.Agent) error { all, now = s.node.Loop.Recordings(), time.Now(); return nil }); err != nil {
		return nil, err
	}
	timeOf := func(at bfd.Instant) *timestamppb.Timestamp { return timestamppb.New(now.Add(at.Sub(all.Now))) }
	out := &api.ListRecordingsResponse{Downs: all.Downs}
	for _, r := range all.Latest {
		recording := &api.Recording{LocalDiscriminator: uint32(r.Local), Down: timeOf(r.Down)}
		for _, p := range r.Packets {
			packet := &api.RecordedPacket{Time: timeOf(p.At), Direction: "received", Origin: p.Origin.String(), Ethertype: uint32(p.Protocol.EtherType()), Data: p.Data}
			if p.Sent {
				packet.Direction = "sent"
			}
			if p.Dropped != drop.None {
				packet.Dropped = p.Dropped.String()
			}
			recording.Packets = append(recording.Packets, packet)
		}
		out.Recordings = append(out.Recordings, recording)
	}
	return out, nil
}
