processId: shipment
nodes:
  - {id: parcel, type: read-parcel, next: manager}
  - id: manager
    type: approval
    config:
      title: "Parcel of {{ outputs.parcel.value }}"
      approvers: [manager]
      timeoutDuration: P2D
    next: {approved: ship}
  - {id: ship, type: ship-parcel}
