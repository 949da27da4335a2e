package main

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/mcs"
)

const runChat = "MAPGW_TEST_RUN_CHAT"

func TestMain(m *testing.M) {
	if os.Getenv(runChat) != "" {
		main()
	}
	os.Exit(m.Run())
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestChat(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	p := mcs.NewProvider(mcs.Config{})
	defer p.Close(ctx)
	d := must(p.AddDomain(mcs.DomainConfig{Name: "chat"}))
	ln := must(net.Listen("tcp", "127.0.0.1:0"))
	go func() { _ = p.Serve(ctx, ln) }()

	cmd := exec.CommandContext(ctx, must(os.Executable()), "t123://"+ln.Addr().String())
	cmd.Env = append(os.Environ(), runChat+"=1")
	keyboard := must(cmd.StdinPipe())
	screen := bufio.NewReader(must(cmd.StderrPipe()))
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	defer func() { _ = cmd.Wait() }() // it exits 1 when the domain ends
	shows := func(want string) {
		t.Helper()
		if line, err := screen.ReadString('\n'); !strings.Contains(line, want) {
			cancel()
			t.Fatalf("chat printed %q (%v), want %q", line, err, want)
		}
	}
	for must(d.Status(ctx)).Channels == 0 {
		time.Sleep(time.Millisecond)
	}

	u := must(d.Attach(ctx))
	if err := u.Join(ctx, 1); err != nil {
		t.Fatal(err)
	}
	must(io.WriteString(keyboard, "hello\n"))
	m := must(u.Receive(ctx)).(*mcs.Message)
	if string(m.Data) != "hello" {
		t.Errorf("got %q, want hello", m.Data)
	}
	shows(fmt.Sprintf(`user %d: "hello"`, m.Sender))
	if err := u.Send(ctx, 1, []byte("bye")); err != nil {
		t.Fatal(err)
	}
	if err := p.Close(ctx); err != nil {
		t.Error(err)
	}
	shows(fmt.Sprintf(`user %d: "bye"`, u.ID()))
	shows("rn-domain-disconnected")
}

func TestFitsInThirtyLines(t *testing.T) {
	if n := bytes.Count(must(os.ReadFile("main.go")), []byte("\n")); n > 30 {
		t.Errorf("main.go has %d lines", n)
	}
}
