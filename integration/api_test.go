package integration

import (
	"context"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"connectrpc.com/connect"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/api/lspoam/v1/lspoamv1connect"
)

func (d *daemon) httpClient(http2 bool) *http.Client {
	transport := &http.Transport{Protocols: new(http.Protocols), DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", d.socket)
	}}
	transport.Protocols.SetUnencryptedHTTP2(http2)
	d.t.Cleanup(transport.CloseIdleConnections)
	return &http.Client{Transport: transport}
}

func TestSocketServesJSONAndGRPC(t *testing.T) {
	t.Parallel()
	subnet := loopbackSubnet()
	d := startDaemon(t, nil, loopbackConfig(t, subnet+"1", ""))
	post := func(method, body string, status int, want string) {
		t.Helper()
		response, err := d.httpClient(false).Post("http://localhost/lspoam.v1.ControlService/"+method, "application/json", strings.NewReader(body))
		must(t, err)
		defer func() { _ = response.Body.Close() }()
		if got, _ := io.ReadAll(response.Body); response.StatusCode != status || !strings.Contains(string(got), want) {
			t.Errorf("%s %s: %d %s", method, body, response.StatusCode, got)
		}
	}

	grpc := lspoamv1connect.NewControlServiceClient(d.httpClient(true), "http://localhost", connect.WithGRPC())
	events, err := grpc.Watch(t.Context(), &api.WatchRequest{EventsOnly: true})
	must(t, err)
	defer func() { _ = events.Close() }()
	events.ResponseHeader()

	path := `{"path": {"name": "p", "fec": "ldp:192.0.2.2/32", "out": {"link": "overlay", "next_hop": "` + subnet + `2", "labels": [100]}, "monitor": {}}}`
	post("AddPath", path, http.StatusOK, `{"added":true,"changed":false}`)
	post("AddPath", path, http.StatusOK, `{"added":false,"changed":false}`)
	post("AddPath", strings.Replace(path, "100", "101", 1), http.StatusConflict, "already_exists")
	post("AddPath", strings.Replace(path, "monitor", "moniter", 1), http.StatusBadRequest, "moniter")
	post("AddPath", "{}", http.StatusBadRequest, "name: it is missing")
	post("ListSessions", "{}", http.StatusOK, `"remote_discriminator":0,"tx_interval_us":1000000,"detect_time_us":0,"down_count":0,"defects":[]`)

	if !events.Receive() || events.Msg().GetKind() != "added" || events.Msg().GetSequence() != 1 {
		t.Errorf("%v, %v", events.Msg(), events.Err())
	}
	_, err = grpc.RemovePath(t.Context(), &api.RemovePathRequest{Name: "p"})
	must(t, err)
	if _, err = grpc.RemovePath(t.Context(), &api.RemovePathRequest{Name: "p"}); connect.CodeOf(err) != connect.CodeNotFound {
		t.Error(err)
	}
}

func TestAPIRefusesWhatIsPastItsLimits(t *testing.T) {
	t.Parallel()
	d := startDaemon(t, nil, loopbackConfig(t, loopbackSubnet()+"1", ""))
	c := lspoamv1connect.NewControlServiceClient(d.httpClient(true), "http://localhost", connect.WithGRPC())
	if _, err := c.RemovePath(t.Context(), &api.RemovePathRequest{Name: strings.Repeat("x", 32<<20)}); connect.CodeOf(err) != connect.CodeResourceExhausted {
		t.Errorf("%.200v", err)
	}
	for i := range 65 {
		events, err := c.Watch(t.Context(), &api.WatchRequest{})
		must(t, err)
		if heard := events.Receive(); heard != (i < 64) || !heard && !strings.Contains(events.Err().Error(), "64 watchers") {
			t.Fatal(i, events.Err())
		}
	}
}
