//! All that stays the same for as long as a store is open.

use std::rc::Rc;

use ferrokv_protocol::settings::{Locations, Opening, Settings};

use super::budget::Budget;
use super::disk::Platform;
use super::folder::Folder;

pub struct Env {
    folder: Folder,
    platform: Rc<dyn Platform>,
    settings: Settings,
    budget: Budget,
    locations: Locations,
}

impl Env {
    pub fn new(folder: Folder, platform: Rc<dyn Platform>, opening: &Opening) -> Rc<Self> {
        Rc::new(Self {
            folder,
            platform,
            settings: opening.settings.clone(),
            budget: Budget::new(&opening.settings),
            locations: opening.locations.clone(),
        })
    }

    /// The store's own directory.
    pub fn folder(&self) -> &Folder {
        &self.folder
    }

    pub fn platform(&self) -> &Rc<dyn Platform> {
        &self.platform
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn budget(&self) -> &Budget {
        &self.budget
    }

    pub fn locations(&self) -> &Locations {
        &self.locations
    }
}
