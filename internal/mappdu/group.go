package mappdu

// Metachannel is a channel at one reliability level and a range of priorities.
type Metachannel struct {
	Channel     ChannelID
	Reliability Reliability
	Priorities  PriorityRange
	Extensions
}

// AddGroupRequest announces the multicast group of a metachannel (A.8.3).
type AddGroupRequest struct {
	Metachannel Metachannel
	Protocol    ProtocolID
	Group       NetworkAddress
	Extensions
}

// Name returns "mapAddGroupRequest".
func (*AddGroupRequest) Name() string { return "mapAddGroupRequest" }

// RemoveGroupRequest withdraws the group of a metachannel.
type RemoveGroupRequest struct {
	Metachannel Metachannel
	Extensions
}

// Name returns "mapRemoveGroupRequest".
func (*RemoveGroupRequest) Name() string { return "mapRemoveGroupRequest" }

// DisableMulticastRequest abandons multicast for a metachannel (A.8.5).
type DisableMulticastRequest RemoveGroupRequest

// Name returns "mapDisableMulticastRequest".
func (*DisableMulticastRequest) Name() string { return "mapDisableMulticastRequest" }

// DisableMulticastConfirm answers DisableMulticastRequest.
type DisableMulticastConfirm RemoveGroupRequest

// Name returns "mapDisableMulticastConfirm".
func (*DisableMulticastConfirm) Name() string { return "mapDisableMulticastConfirm" }

// EnableMulticastRequest resumes multicast for a metachannel.
type EnableMulticastRequest RemoveGroupRequest

// Name returns "mapEnableMulticastRequest".
func (*EnableMulticastRequest) Name() string { return "mapEnableMulticastRequest" }
