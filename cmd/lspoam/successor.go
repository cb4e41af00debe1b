package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/prometheus/procfs"
	"github.com/spf13/pflag"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/daemon"
	"github.com/lspoam/lspoam/internal/daemon/restart"
)

// This file has both sides of the check before a restart. The daemon runs `PROGRAM check -c FILE`,
// which every version understands. It puts a startRequest in the environment, which an older
// program ignores, and a newer one answers with a daemon.Successor on its standard output.

const (
	restartVariable = "LSPOAM_RESTART_CHECK"
	// checkLimit ends a check that hangs. No reload can run until then.
	checkLimit = 5 * time.Minute
)

// A startRequest is what a daemon tells the next program about itself. Other versions read its JSON.
type startRequest struct {
	// Socket is the flag --socket.
	Socket    string              `json:"socket"`
	Reflector bool                `json:"reflector"`
	Daemon    restart.Predecessor `json:"daemon"`
}

// checkNextProcess has the program that is now on disk show that it can start.
func (p *nodeProcess) checkNextProcess(ctx context.Context, running *config.Config) (next daemon.Successor, err error) {
	request := startRequest{p.socket, p.reflector, restart.Describe(os.Getpid())}
	request.Daemon.StateDir = running.StateDir
	answer, err := p.ask(ctx, p.program, request)
	p.nextIsOlder = err == nil && strings.HasSuffix(answer, " is valid")
	if p.nextIsOlder { // it has only read the config, so this program tests the machine
		answer, err = p.ask(ctx, "/proc/self/exe", request)
	}
	if err == nil && json.Unmarshal([]byte(answer), &next) != nil {
		err = fmt.Errorf("%s does not answer as lspoam does", p.program)
	}
	if err != nil {
		return next, fmt.Errorf("the next process would not start: %w", err)
	}
	return next, nil
}

func (p *nodeProcess) ask(ctx context.Context, program string, request startRequest) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, checkLimit)
	defer cancel()
	text, err := json.Marshal(request)
	if err != nil {
		return "", err
	}
	check := exec.CommandContext(ctx, program, "check", "-c", p.file)
	check.Env, check.WaitDelay = append(os.Environ(), restartVariable+"="+string(text)), time.Second
	answer, err := check.Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && len(exit.Stderr) > 0 {
		err = errors.New(strings.ReplaceAll(strings.TrimSpace(string(exit.Stderr)), "lspoam: ", ""))
	}
	return strings.TrimSpace(string(answer)), cmp.Or(ctx.Err(), err)
}

// restartRequest returns nil unless a daemon runs this check of file before it restarts.
func restartRequest(file string) (*startRequest, error) {
	text := os.Getenv(restartVariable)
	if text == "" {
		return requestOfOlderDaemon(file), nil
	}
	request := new(startRequest)
	if err := json.Unmarshal([]byte(text), request); err != nil {
		return nil, fmt.Errorf("%s: %w", restartVariable, err)
	}
	return request, nil
}

// requestOfOlderDaemon recognizes a daemon that sends no request: it is the parent, and runs a
// node from the same file under this program's name.
func requestOfOlderDaemon(file string) *startRequest {
	parent, err := procfs.NewProc(os.Getppid())
	if err != nil {
		return nil
	}
	args, err := parent.CmdLine()
	if err != nil || len(args) == 0 || filepath.Base(args[0]) != filepath.Base(os.Args[0]) {
		return nil
	}
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags.Usage = func() {}
	parentFile, socket := flags.StringP("config", "c", "", ""), flags.String("socket", "", "")
	if flags.Parse(args[1:]) != nil || *parentFile != file || flags.Arg(0) != "daemon" && flags.Arg(0) != "reflector" {
		return nil
	}
	return &startRequest{*socket, flags.Arg(0) == "reflector", restart.Describe(parent.PID)}
}

// proveStart answers a request, or says why this program could not take over.
func (p *nodeProcess) proveStart(ctx context.Context, request *startRequest, out io.Writer) error {
	p.socket, p.reflector = request.Socket, request.Reflector
	c, err := p.validate(new(config.Config).LoadNext)
	if err != nil {
		return err
	}
	if err := errors.Join(daemon.Obstacles(ctx, c, &request.Daemon)...); err != nil {
		return err
	}
	return json.NewEncoder(out).Encode(daemon.Successor{StateDir: c.StateDir, Socket: c.ControlSocket})
}
