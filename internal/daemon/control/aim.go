package control

import (
	"errors"
	"fmt"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/bootstrap"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

// An aimed request is one for a ping or a trace.
type aimed interface {
	GetName() string
	GetFec() string
	GetOut() *api.Out
	GetReplyMode() string
}

func (s *service) readAim(r aimed, class *uint32) (aim bootstrap.Aim, err error) {
	if class != nil {
		if aim.Class = new(mpls.TrafficClass(*class)); *class > uint32(mpls.MaxTrafficClass) {
			return aim, fmt.Errorf("traffic_class: %d is not from 0 to %d", *class, mpls.MaxTrafficClass)
		}
	}
	if mode := r.GetReplyMode(); mode != "" {
		if aim.ReplyMode, err = oneOf("reply_mode", mode, lspping.ReplyUDP, lspping.ReplyRouterAlert, lspping.ReplyControlChannel, lspping.ReplyNone); err != nil {
			return aim, err
		}
	}
	switch named := r.GetName() != ""; {
	case named == (r.GetFec() != ""), named == (r.GetOut() != nil):
		return aim, errors.New("give either a path's name, or a FEC with a next hop and its labels")
	case named:
		return aim, nil
	}
	out := proto.CloneOf(r.GetOut())
	if links := s.node.Config().Links; out.GetLink() == "" && len(links) == 1 {
		out.Link = links[0].Name
	}
	object, err := protojson.MarshalOptions{UseProtoNames: true}.Marshal(&api.Path{Name: "-", Fec: r.GetFec(), Out: out})
	if err == nil {
		aim.Path, err = s.node.Config().ParsePath(object)
	}
	if err == nil {
		aim.Path.Name = r.GetFec()
	}
	return aim, err
}
