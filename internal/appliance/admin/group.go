package admin

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"

	"github.com/mapgw/mapgw/internal/codec/text"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

// A GroupAction is what an operator may do to a channel's multicast group (A.8.6).
type GroupAction string

const (
	GroupRemove  GroupAction = "remove"
	GroupDisable GroupAction = "disable"
	GroupEnable  GroupAction = "enable"
)

// A GroupChanger acts on a channel's group in a domain, or in the first if the name is
// empty. It is the handler of POST /group?action=ACTION&channel=N&domain=NAME.
type GroupChanger func(ctx context.Context, domain string, channel mcs.ChannelID, action GroupAction) error

func (change GroupChanger) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	action := GroupAction(query.Get("action"))
	if action != GroupRemove && action != GroupDisable && action != GroupEnable {
		http.Error(w, fmt.Sprintf("action: %q is not remove, disable or enable", action), http.StatusBadRequest)
		return
	}
	channel, err := strconv.ParseUint(query.Get("channel"), 10, 16)
	if err != nil || channel == 0 {
		http.Error(w, fmt.Sprintf("channel: %q is not a number from 1 to 65535", query.Get("channel")), http.StatusBadRequest)
		return
	}
	ctx, cancel := context.WithTimeout(r.Context(), snapshotTimeout)
	defer cancel()
	switch err := change(ctx, query.Get("domain"), mcs.ChannelID(channel), action); {
	case errors.Is(err, mapnet.ErrNoGroup):
		http.Error(w, text.Quote(err.Error()), http.StatusNotFound)
	case err != nil:
		http.Error(w, text.Quote(err.Error()), http.StatusUnprocessableEntity)
	default:
		w.WriteHeader(http.StatusNoContent)
	}
}

// ChangeGroup has the gateway whose admin listener is at HOST:PORT act on a channel's group.
func ChangeGroup(ctx context.Context, hostport, domain string, channel mcs.ChannelID, action GroupAction) error {
	query := url.Values{"domain": {domain}, "channel": {strconv.Itoa(int(channel))}, "action": {string(action)}}
	body, err := call(ctx, http.MethodPost, url.URL{Host: hostport, Path: "/group", RawQuery: query.Encode()}, http.StatusNoContent)
	if err != nil {
		return err
	}
	return body.Close()
}
