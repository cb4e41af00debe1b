package control

import (
	"errors"
	"fmt"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/oam/probe"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

// A probeRequest is for a ping or a trace.
type probeRequest interface {
	GetName() string
	GetFec() string
	GetOut() *api.Out
	GetReplyMode() string
}

func (s *service) readProbeOptions(r probeRequest, class *uint32) (options probe.Options, err error) {
	if class != nil {
		options.Class = new(mpls.TrafficClass(*class))
		if *class > uint32(mpls.MaxTrafficClass) {
			return options, fmt.Errorf("traffic_class: %d is not from 0 to %d", *class, mpls.MaxTrafficClass)
		}
	}
	if mode := r.GetReplyMode(); mode != "" {
		options.ReplyMode, err = oneOf("reply_mode", mode, lspping.ReplyUDP, lspping.ReplyRouterAlert, lspping.ReplyControlChannel, lspping.ReplyNone)
		if err != nil {
			return options, err
		}
	}
	switch named := r.GetName() != ""; {
	case named == (r.GetFec() != ""), named == (r.GetOut() != nil):
		return options, errors.New("give either a path's name, or a FEC with a next hop and its labels")
	case named:
		return options, nil
	}
	out := proto.CloneOf(r.GetOut())
	if links := s.node.Config().Links; out.GetLink() == "" && len(links) == 1 {
		out.Link = links[0].Name
	}
	object, err := protojson.MarshalOptions{UseProtoNames: true}.Marshal(&api.Path{Name: "-", Fec: r.GetFec(), Out: out})
	if err == nil {
		options.Path, err = s.node.Config().ParsePath(object)
	}
	if err == nil {
		options.Path.Name = r.GetFec()
	}
	return options, err
}
