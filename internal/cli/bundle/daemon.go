package bundle

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protopath"
	"google.golang.org/protobuf/reflect/protorange"
	"google.golang.org/protobuf/reflect/protoreflect"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/api/lspoam/v1/lspoamv1connect"
	"github.com/lspoam/lspoam/internal/cli/client"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/daemon/apijson"
	"github.com/lspoam/lspoam/internal/model/version"
)

// patience is how long the daemon gets for one part.
const patience = 20 * time.Second

var errSilent = fmt.Errorf("the daemon did not answer within %v", patience)

// A daemon gives the parts that come from the control API. Later ones use what earlier ones learned.
type daemon struct {
	control    client.Client
	history    lspoamv1connect.HistoryServiceClient
	support    lspoamv1connect.SupportServiceClient
	protect    lspoamv1connect.ProtectServiceClient
	configFile string

	answered, silent bool
	process          *api.GetProcessResponse
	sessions         *api.ListSessionsResponse
}

func newDaemon(socket, configFile string) *daemon {
	return &daemon{
		control: client.New(socket), configFile: configFile,
		history: client.Of(lspoamv1connect.NewHistoryServiceClient, socket),
		protect: client.Of(lspoamv1connect.NewProtectServiceClient, socket),
		support: client.Of(lspoamv1connect.NewSupportServiceClient, socket),
	}
}

func (d *daemon) parts() []part {
	return []part{
		{"version.txt", d.asking(d.writeVersion)},
		{"config.yaml", d.writeConfig},
		{"sessions.json", d.asking(d.writeSessions)},
		{"paths.json", d.asking(answerOf(d.control.ListPaths))},
		{"protect.json", d.asking(answerOf(d.protect.ListGroups))},
		{"stats.json", d.asking(answerOf(d.control.GetStats))},
		{"discriminators.json", d.asking(answerOf(d.control.ListDiscriminators))},
		{"downs.pcapng", d.asking(d.writeCapture)},
		{"history.txt", d.asking(d.writeHistory)},
		{"events.jsonl", d.asking(d.writeEvents)},
	}
}

// asking bounds the wait for a part. A daemon that has never answered is waited for only once.
func (d *daemon) asking(write func(context.Context, io.Writer) error) func(context.Context, io.Writer) error {
	return func(ctx context.Context, w io.Writer) error {
		if d.silent {
			return errSilent
		}
		ctx, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		err := write(ctx, w)
		if connect.CodeOf(err) == connect.CodeDeadlineExceeded {
			d.silent = !d.answered
			return errSilent
		}
		d.answered = true
		return err
	}
}

// explain returns an error's text without the transport's prefixes.
func explain(err error) string {
	if unreachable, ok := errors.AsType[*client.UnreachableError](err); ok {
		return unreachable.Error()
	}
	remote, ok := errors.AsType[*connect.Error](err)
	switch {
	case !ok:
		return err.Error()
	case remote.Code() == connect.CodeUnimplemented:
		return "the running daemon is too old to give it"
	default:
		return remote.Message()
	}
}

func (d *daemon) writeVersion(ctx context.Context, w io.Writer) (err error) {
	fmt.Fprintf(w, "written: %s\ncommand: %s\nkernel:  %s\n", time.Now().Format(time.RFC3339), version.String(), kernelRelease())
	if d.process, err = d.support.GetProcess(ctx, &api.GetProcessRequest{}); err == nil {
		fmt.Fprintf(w, "daemon:  %s\n", d.process.GetVersion())
	}
	return err
}

func (d *daemon) writeConfig(_ context.Context, w io.Writer) error {
	file := d.configFile
	if file == "" {
		file = d.process.GetConfigFile()
	}
	if file == "" {
		return errors.New("no daemon named its config file; name it with -c")
	}
	text, err := config.WithoutSecrets(file)
	if err == nil {
		fmt.Fprintf(w, "# %q as it is on the disk, without its comments and secrets.\n%s", file, text)
	}
	return err
}

func (d *daemon) writeSessions(ctx context.Context, w io.Writer) (err error) {
	if d.sessions, err = d.control.ListSessions(ctx, &api.ListSessionsRequest{}); err != nil {
		return err
	}
	return writeJSON(w, d.sessions)
}

// answerOf writes the answer to an empty request.
func answerOf[Request any, Response proto.Message](call func(context.Context, *Request) (Response, error)) func(context.Context, io.Writer) error {
	return func(ctx context.Context, w io.Writer) error {
		answer, err := call(ctx, new(Request))
		if err != nil {
			return err
		}
		return writeJSON(w, answer)
	}
}

// writeJSON leaves out cookies, whether or not the daemon does.
func writeJSON(w io.Writer, m proto.Message) error {
	_ = protorange.Range(m.ProtoReflect(), func(at protopath.Values) error { // it fails only if this does
		if inner, ok := at.Index(-1).Value.Interface().(protoreflect.Message); ok {
			if cookie := inner.Descriptor().Fields().ByName("cookie"); cookie != nil {
				inner.Clear(cookie)
			}
		}
		return nil
	})
	line, err := apijson.Marshal(m)
	if err == nil {
		fmt.Fprintf(w, "%s\n", line)
	}
	return err
}

func (d *daemon) writeCapture(ctx context.Context, w io.Writer) error {
	all, err := d.support.ListRecordings(ctx, &api.ListRecordingsRequest{})
	if err == nil {
		_, err = w.Write(capture(all, d.sessions.GetSessions()))
	}
	return err
}
