speakers:
- {channel: 0, names: M+030, position: {az: 32, el: 2, r: 2.5}}
- {channel: 1, names: [M-030], gain_linear: 0.5}
- {channel: 3, names: [LFE1, LFE2]}
- {channel: 7, names: U-110, position: {az: -115, el: 35, r: 2.0}}
screen: null
