package viewer

import (
	"log/slog"
	"slices"

	"github.com/mapgw/mapgw/internal/codec/rfb"
)

// Counts says what viewers have been sent.
type Counts struct {
	Bytes         uint64
	Frames        uint64
	SkippedFrames uint64 // those that were replaced before the viewer was ready for them
}

func (c *Counts) add(other Counts) {
	c.Bytes += other.Bytes
	c.Frames += other.Frames
	c.SkippedFrames += other.SkippedFrames
}

// Status is a server at one moment. Its counts include the viewers that have gone.
type Status struct {
	Counts
	Viewers []ViewerStatus
	Dropped uint64 // viewers that passed a limit, sent nonsense or stopped answering
	Refused uint64 // callers that were not let in
}

// ViewerStatus is one connected viewer.
type ViewerStatus struct {
	Counts
	Peer     string
	Web      bool // it came by the WebSocket
	Encoding rfb.Encoding
	Cropped  bool // it cannot resize, and the picture has outgrown it
}

// Status may be called from any goroutine.
func (s *Server) Status() Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	status := s.past
	for _, v := range s.viewers {
		one := v.status()
		status.add(one.Counts)
		status.Viewers = append(status.Viewers, one)
	}
	return status
}

func (s *Server) join(v *viewer) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.checkRoom(); err != nil {
		return err
	}
	v.newestSeen = s.picture.Frame().Number
	s.viewers = append(s.viewers, v)
	return nil
}

func (s *Server) leave(v *viewer, dropped bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.viewers = slices.DeleteFunc(s.viewers, func(other *viewer) bool { return other == v })
	s.past.add(v.status().Counts)
	if dropped {
		s.past.Dropped++
	}
}

func (s *Server) refused(log *slog.Logger, cause error) {
	s.mu.Lock()
	s.past.Refused++
	s.mu.Unlock()
	log.Warn("viewer refused", "cause", cause)
}
